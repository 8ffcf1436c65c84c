"""Turns the tiles' scored events into alarms, and alarms into published alerts.

docs/terms.md defines event, alarm, alert and notification. This package also uses these words:

- *fold*: the pass over all events in time order that computes the alarms.
- *rewind*: folding again from an earlier time, after a late, revised or withdrawn event.
- *floor*: the time before which no event can change any more.
- *view*: an alarm's figures at one time. Some views are published as alerts.
- *notice*: a shock or a rise in an alarm that the detector wants to notify. The code also calls it *news*.
- *trip*: an occasion on which a fixed rule's condition is met.
- *draw*: to estimate an alarm's region and onset, and count its events.
- *anchor*: the point from which an alarm's local coordinates are measured, in km.
- *heir*: the alarm that continues when two merge.
"""
