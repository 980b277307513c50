"""The delay of a channel's first path, to a fraction of a sample."""

import numpy as np
from scipy import linalg

from calibration.values import Complex, Real

_FLAT = 0.3  # of the sample rate: beyond it the radios' filters roll off, and ring before the path
_ABOVE_NOISE = 4.0  # of the median singular value
_RIDGE = 1e-3
_WEAKEST_PATH = 10 ** (-50 / 20)
_WEAKEST_FIRST_PATH = 10 ** (-10 / 20)


def first_path(cycles_per_sample: Real, response: Complex) -> float:
    """In samples: the earliest path within 10 dB of the strongest. Frequencies are evenly spaced.

    A correlation peak is pulled by any echo within a sample or two. ESPRIT separates them.
    """
    inside = np.abs(cycles_per_sample) < _FLAT
    cycles, response = cycles_per_sample[inside], response[inside]
    shifted = linalg.hankel(response[: len(response) // 2], response[len(response) // 2 - 1 :])
    vectors, sizes, _ = linalg.svd(np.hstack([shifted, shifted[::-1, ::-1].conj()]), full_matrices=False)
    # A response that has been smoothed has its noise in the first few dozen components only.
    paths = max(
        int(np.sum(sizes > max(_ABOVE_NOISE * np.median(sizes[: len(sizes) // 3]), _WEAKEST_PATH * sizes[0]))), 1
    )
    turns = linalg.eigvals(linalg.lstsq(vectors[:-1, :paths], vectors[1:, :paths])[0])
    delays = -np.angle(turns) / (2 * np.pi * (cycles[1] - cycles[0]))
    # The ridge keeps two near-equal delays from taking large gains that cancel.
    waves = np.exp(-2j * np.pi * np.outer(cycles, delays))
    gains = np.abs(
        linalg.solve(waves.conj().T @ waves + _RIDGE * len(cycles) * np.eye(paths), waves.conj().T @ response)
    )
    return float(delays[gains >= _WEAKEST_FIRST_PATH * gains.max()].min())
