"""Whether an alarm's activity is a burst."""

import numpy as np

from detector.alarms.alarm import Alarm
from detector.alarms.outlining import FEWEST
from detector.model import Model
from detector.scanning.channels import BURST, SWARM
from detector.units import DAY

YOUNG_BURST = 4.0  # detector days; a change younger than this is a burst, whichever channel crossed
_BURST_DAYS = 30.0  # an older alarm is a burst only if half of its events lie in a fifth of its duration
# With 60 earthquakes or more, a burst needs a main shock 0.5 magnitudes above the third largest.
_MANY, _MAIN_SHOCK = 60, 0.5


def kind_of(model: Model, alarm: Alarm, own: np.ndarray) -> str:
    """The alarm's current kind.

    If it opened as a burst or has notified a shock, it is a burst for as long as its events look like one.
    """
    view, kinds = alarm.latest, model.settings.kinds or (BURST, SWARM)
    if not alarm.is_local or not (alarm.first_kind == BURST or (view.notice.shock and BURST in kinds)):
        return view.kind
    otherwise = SWARM if alarm.first_kind == BURST and SWARM in kinds else alarm.first_kind
    age, time, half = (alarm.seen - view.change_time) / (model.day * DAY), own["time"], len(own) // 2
    if len(own) < FEWEST or age <= YOUNG_BURST:
        return BURST
    is_long = age > _BURST_DAYS and 5 * (time[half:] - time[:-half]).min() > alarm.seen - view.change_time
    largest = np.sort(own["mag"][~np.isnan(own["mag"])])[-3:]
    has_no_main_shock = len(own) >= _MANY and len(largest) == 3 and np.ptp(largest) < _MAIN_SHOCK
    return otherwise if is_long or (has_no_main_shock and model.settings.selection.seismic) else BURST
