"""The test of magnitude: a shock's statistic (its *height*), and the area in which it masks other shocks."""

import numpy as np

from detector.compiling import compiled

TESTED = 400  # the reference's 400th largest event has a height of 1, and smaller events are not tested
MARGIN = 0.25  # in magnitude units; see `outranks`
_CLAIM_DAYS = 3.0  # detector days after which the margin starts to fall
MEMORY_DAYS = 60.0  # detector days after which a shock masks no other
NEIGHBOURHOOD = 3.0  # in δ: the radius in which a shock masks others, unless its aftershock zone is larger


def magnitudes(mag: np.ndarray) -> tuple[float | None, float | None]:
    """The reference's median magnitude, and the magnitude whose height is 1."""
    given = np.sort(mag[~np.isnan(mag)])
    return (float(np.median(given)), float(given[-TESTED:][0])) if len(given) else (None, None)


def height(mag: np.ndarray, least: float) -> np.ndarray:
    """10^((M - least) / 2), which spreads the heights of shocks about as widely as those of W."""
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
    """Whether a shock is large enough to be reported `days` detector days after another nearby.

    It needs M ≥ earlier M + 0.25 - log₁₀(max(days / 3, 1)). A month after an M7.1, an M6.4 is enough.
    """
    return mag >= earlier_mag + MARGIN - np.log10(max(days / _CLAIM_DAYS, 1.0))
