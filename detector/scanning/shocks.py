"""The test of magnitude: a shock's height on the scale of W, and the zone that it speaks for."""

import numpy as np

from detector.compiling import compiled

TESTED = 400  # of the reference's largest events; the smallest of them has a height of 1
MARGIN = 0.25  # magnitudes by which a shock must stand above an earlier one nearby,
_CLAIM_DAYS = 3.0  # less one magnitude for each tenfold of time after so many detector days
MEMORY_DAYS = 60.0  # after which a shock outranks nothing
NEIGHBOURHOOD = 3.0  # in δ: how far a shock outranks others, unless its zone is larger


def magnitudes(mag: np.ndarray) -> tuple[float | None, float | None]:
    """The median of a reference's magnitudes, and the one whose height is 1."""
    given = np.sort(mag[~np.isnan(mag)])
    return (float(np.median(given)), float(given[-TESTED:][0])) if len(given) else (None, None)


def height(mag: np.ndarray, least: float) -> np.ndarray:
    """Two magnitudes are a factor of ten, so that heights are spread about as those of W are."""
    return 10 ** ((mag - least) / 2)


def magnitude(height: float, least: float) -> float:
    """The inverse of `height`."""
    return least + 2 * float(np.log10(height))


def rupture_km(mag: np.ndarray | float) -> np.ndarray:
    """Half the length of an earthquake's rupture (Wells and Coppersmith 1994): 28 km at M7.1."""
    return 10 ** (0.59 * np.minimum(mag, 9.5) - 2.44) / 2


def zone_km(mag: np.ndarray | float) -> np.ndarray:
    """The radius of an earthquake's aftershock zone (Uhrhammer 1986): 10 km at M4.2, and 108 km at M7.1."""
    return np.exp(0.804 * np.minimum(mag, 9.5) - 1.024)


@compiled
def outranks(mag: float, earlier_mag: float, days: float) -> bool:
    """Whether a shock stands above one that came so many detector days before it."""
    return mag >= earlier_mag + MARGIN - np.log10(max(days / _CLAIM_DAYS, 1.0))
