"""The rule for news and the counts of peaks, against a statement of them that forgets nothing."""

import numpy as np
import pytest

from detector.scanning import shocks
from detector.scanning.channels import DAYS, HOURS, MAGNITUDE, MONTHS, NAMES, PACES, QUIET, WHOLE_AREA
from detector.scanning.peaks import HEIGHTS, HIT, OUTGROWN_AT, sift
from detector.scanning.scored import FIRST, NO_NEWS, OUTGROWN

THRESHOLD = 10.0


def hit(day, channel, height, east=0.0, half_width=1.0):
    half_width = np.inf if channel == WHOLE_AREA else half_width
    mag = shocks.magnitude(height, 3.0)
    return day, (east, 0, 0), half_width, height, mag, height * (height >= THRESHOLD), channel


def sifted(*batches):
    """The news, the peaks, and the hits that are remembered at the end."""
    going, peaks, told = np.zeros(0, HIT), np.zeros((len(NAMES), len(HEIGHTS))), []
    for batch in batches:
        hits, news = np.array(batch, HIT), np.zeros(len(batch), np.uint8)
        room = np.concatenate([going, hits])
        going, told = room[: sift(hits, room, len(going), peaks, news)], told + news.tolist()
    return told, peaks, going


def by_the_rule(hits):
    hits, news, peaks = np.array(hits, HIT), [], np.zeros((len(NAMES), len(HEIGHTS)))
    for k, one in enumerate(hits):
        past, channel = hits[:k], one["channel"]
        age, apart = one["day"] - past["day"], np.linalg.norm(past["position"] - one["position"], axis=1)
        near = (past["half_width"] <= one["half_width"]) & (apart <= 2 * one["half_width"])
        near = np.where(past["channel"] == MAGNITUDE, apart <= past["half_width"], near)
        going_on = (age <= QUIET[past["channel"]]) & near
        alike = going_on & (past["channel"] == channel)
        if channel == MAGNITUDE:
            above = [shocks.outranks(one["mag"], *pair) for pair in zip(past["mag"], age, strict=True)]
            alike = (
                (past["channel"] == MAGNITUDE) & (age <= shocks.MEMORY_DAYS) & (apart <= past["half_width"])
            )
            alike &= ~np.array(above, bool)
        peaks[channel] += (past["height"][alike].max(initial=0) < HEIGHTS) & (one["height"] >= HEIGHTS)

        # Only a CUSUM in a box gives way to other channels.
        others = past["channel"][going_on & (past["told"] > 0) & (channel < MAGNITUDE)]
        told = past["told"][alike].max(initial=0)
        if not one["told"]:
            news.append(NO_NEWS)
        elif not told:
            news.append(NO_NEWS if (PACES[others[others <= MAGNITUDE]] <= PACES[channel]).any() else FIRST)
            one["told"] *= news[-1] == FIRST or channel == HOURS
        elif channel in (HOURS, WHOLE_AREA) and one["height"] >= OUTGROWN_AT * told:
            news.append(OUTGROWN)
        else:
            news.append(NO_NEWS)
            one["told"] = min(told, one["height"])
        if channel == MAGNITUDE and alike.any() and news[-1] == NO_NEWS:
            one["mag"] -= shocks.MARGIN
    return news, peaks


def random_hits(seed, count=1500):
    """At a few places, so that a hit which replaces another speaks for all that the other did."""
    rng = np.random.default_rng(seed)
    days = (rng.exponential(1, count) * rng.choice([0.1, 20], count, p=[0.8, 0.2])).cumsum()
    channels = np.where(rng.random(count) < 0.4, HOURS, rng.integers(len(NAMES), size=count))
    heights, places = 3 * (1 + rng.pareto(0.9, count)), 1.7 * rng.integers(6, size=count)
    return list(map(hit, days, channels, heights, places, rng.choice([0.5, 1, 3], count)))


@pytest.mark.parametrize("seed", range(5))
def test_news_and_peaks_follow_the_rule_in_any_batches(seed):
    hits = random_hits(seed)
    news, peaks = by_the_rule(hits)
    assert set(news) == {NO_NEWS, FIRST, OUTGROWN}
    for size in (len(hits), 13):
        found = sifted(*(hits[start : start + size] for start in range(0, len(hits), size)))
        assert found[0] == news
        assert np.array_equal(found[1], peaks)


@pytest.mark.parametrize("channel", range(len(NAMES)))
def test_the_peaks_at_a_height_are_the_first_news_that_such_a_threshold_gives(channel):
    """This is what lets the counts of peaks promise a number of notifications."""
    hits = np.array(random_hits(0), HIT)
    hits = hits[hits["channel"] == channel]
    peaks = sifted(hits.tolist())[1][channel]
    for level in HEIGHTS.searchsorted([4, 10, 25]):
        hits["told"] = hits["height"] * (hits["height"] >= HEIGHTS[level])
        assert sifted(hits.tolist())[0].count(FIRST) == peaks[level] > 0


@pytest.mark.parametrize(
    ("earlier", "later", "expected"),
    [
        (hit(0, DAYS, 12), hit(1, DAYS, 30), NO_NEWS),
        (hit(0, DAYS, 12), hit(1, DAYS, 12, east=2.1), FIRST),
        (hit(0, DAYS, 12), hit(QUIET[DAYS] + 0.1, DAYS, 12), FIRST),
        (hit(0, DAYS, 9), hit(1, DAYS, 12), FIRST),
        (hit(0, DAYS, 12), hit(1, MONTHS, 12), NO_NEWS),
        (hit(0, MONTHS, 12), hit(1, DAYS, 12), FIRST),
        (hit(0, HOURS, 12), hit(1, HOURS, 12 * OUTGROWN_AT), OUTGROWN),
        (hit(0, MAGNITUDE, 12), hit(1, HOURS, 500), NO_NEWS),
        (hit(0, MAGNITUDE, 100), hit(1, MAGNITUDE, 50), NO_NEWS),
        (hit(0, MAGNITUDE, 50), hit(1, MAGNITUDE, 100), FIRST),
        (hit(0, HOURS, 12), hit(1, MAGNITUDE, 12), FIRST),
    ],
    ids=[
        "the same change",
        "elsewhere",
        "after a quiet time",
        "after one that did not cross",
        "slower",
        "faster",
        "far higher",
        "aftershocks",
        "a smaller shock",
        "a larger shock",
        "a shock in a surge",
    ],
)
def test_a_crossing_is_news_unless_something_nearby_and_as_fast_is_going_on(earlier, later, expected):
    assert sifted([earlier, later])[0][1] == expected


def test_shocks_that_grow_by_small_steps_are_news_each_time_that_they_pass_the_last_news():
    mags = [5.0, 5.1, 5.2, 5.3, 5.4, 5.2, 5.5, 5.6]
    news = sifted([hit(k / 10, MAGNITUDE, shocks.height(mag, 2.99)) for k, mag in enumerate(mags)])[0]
    assert [mag for mag, one in zip(mags, news, strict=True) if one] == [5.0, 5.3, 5.6]


def test_a_rising_statistic_is_remembered_once():
    assert len(sifted([hit(k / 1000, DAYS, 5 + k) for k in range(500)])[2]) == 1
