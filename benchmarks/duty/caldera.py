"""A simulated caldera with a few active spots: single events, swarms, and the aftershocks of both."""

import numpy as np

from detector.events import Event
from detector.geometry import projection
from detector.units import DAY

REFERENCE_DAYS, WATCHED_DAYS = 1095, 1825
START = 16_436 * DAY  # 2015
SPLIT = START + REFERENCE_DAYS * DAY  # where the reference ends
CENTRE = (14.0, 41.0)
SPOTS, RADIUS_KM, SPOT_KM, SWARM_KM = 5, 2.5, 0.5, 0.2
LONE_A_DAY, SWARMS_A_DAY = 0.5, 0.04  # in the reference
FEWEST_IN_SWARM, MOST_IN_SWARM, SWARM_TAIL, SWARM_DAYS = 4, 300, 1.3, 0.25  # sizes follow Pareto's law
LARGEST_MAG = 5.0  # magnitudes follow Gutenberg and Richter from 0, with b = 1
OFFSPRING, PRODUCTIVITY, OMORI_DAYS, OMORI_TAIL = 0.08, 0.8, 0.01, 0.2


def simulate(growth, growing_days, seed):
    """After the reference, both rates grow exponentially by the factor `growth`, and then stay constant."""
    rng, days = np.random.default_rng(seed), REFERENCE_DAYS + WATCHED_DAYS
    spots, shares = rng.uniform(-RADIUS_KM, RADIUS_KM, (SPOTS, 2)), rng.dirichlet(np.ones(SPOTS))

    def sources(rate):
        day = rng.uniform(0, days, rng.poisson(rate * growth * days))
        day = day[rng.random(len(day)) < growth ** (np.clip((day - REFERENCE_DAYS) / growing_days, 0, 1) - 1)]
        return np.c_[day, rng.normal(spots[rng.choice(SPOTS, len(day), p=shares)], SPOT_KM)]

    def offspring(parents, counts, lags):
        rows = np.repeat(parents[:, :3], counts, axis=0)
        return rows + np.c_[lags(len(rows)), rng.normal(0, SWARM_KM, (len(rows), 2))]

    def with_magnitudes(rows):
        rows = rows[rows[:, 0] < days]
        return np.c_[rows, -np.log10(rng.uniform(10**-LARGEST_MAG, 1, len(rows)))]

    swarms = sources(SWARMS_A_DAY)
    sizes = np.minimum(FEWEST_IN_SWARM * (1 + rng.pareto(SWARM_TAIL, len(swarms))), MOST_IN_SWARM).astype(int)
    swarming = offspring(swarms, sizes, lambda count: rng.exponential(SWARM_DAYS, count))
    generations = [with_magnitudes(np.r_[sources(LONE_A_DAY), swarming])]
    while len(parents := generations[-1]):
        counts = rng.poisson(OFFSPRING * 10 ** (PRODUCTIVITY * parents[:, 3]))
        later = offspring(parents, counts, lambda count: OMORI_DAYS * rng.pareto(OMORI_TAIL, count))
        generations.append(with_magnitudes(later))
    rows = np.concatenate(generations)
    day, x, y, mag = rows[np.argsort(rows[:, 0])].T
    longitude, latitude = projection.to_degrees(x, y, *CENTRE)
    columns = START + (day * DAY).astype(np.int64), latitude, longitude, mag.round(1)
    return [Event(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
