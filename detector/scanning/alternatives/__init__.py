"""The alternatives to normal activity, a module each. A box runs one statistic W for each of them.

A module has:

- `KIND`, which its alarms are given.
- `SCALES`, the sizes of box that it watches.
- `SHARES`, its weights among the notifications: where few events are triggered, and where many are.
- `STATE`, the fields that it keeps in each box. They are zero at first.
- `URGENT`, if it judges by the recent past. Its crossings are then news even inside an episode, and it
  applies `event.damping` itself, as `surge` does. `cusum` damps the others.
- `SCORED`, if its gain is the paper's Δ. The I-step and the O-step then work on that.
- `LEAST_THRESHOLD`, if it wants one, whatever the reference says.
- `update(box, w, visit, event, bank)`, compiled. It returns W just before the event, and the event's gain.
  A change is taken to begin when the first is 0 or less.

New ones go at the end of the list, since stored states have their statistics in this order.
"""

from detector.scanning.alternatives import clustering, flurry, outbreak, quickening, surge, sustained, swarm

MODULES = (surge, swarm, sustained, clustering, outbreak, quickening, flurry)

NAMES = tuple(module.__name__.rpartition(".")[2] for module in MODULES)
