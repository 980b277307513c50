"""The peak-to-average power ratio, pooled over a run from each slot's few highest samples."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

PROBABILITY = 1e-4
_KEPT_SHARE = 20 * PROBABILITY  # of a slot's samples, since peaks come in clusters
_LEAST_ABOVE = 10  # samples, for a figure
_STORED = "<f2"


def highest(samples: NDArray[np.complex64]) -> bytes:
    """The powers of one slot's highest samples over its mean power, to be stored. `samples` is (sample,)."""
    powers = samples.real**2 + samples.imag**2
    count = max(round(_KEPT_SHARE * len(powers)), 1)
    return (np.partition(powers, -count)[-count:] / max(float(powers.mean()), 1e-30)).astype(_STORED).tobytes()


def papr_db(slots: Sequence[bytes], slot_samples: int) -> float | None:
    """The level over the mean power that a sample exceeds with `PROBABILITY`. None if the slots are too few."""
    above = round(PROBABILITY * slot_samples * len(slots))
    if above < _LEAST_ABOVE:
        return None
    level = float(np.sort(np.frombuffer(b"".join(slots), _STORED))[-above])
    return float(10 * np.log10(level)) if level else None
