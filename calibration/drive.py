"""The drive level at which EVM turns up: below it noise sets the EVM, and above it the amplifier."""

import numpy as np

from calibration.values import Real

# Above the last, the probe's own peaks would reach the DAC's full scale.
LEVELS_DBFS = np.arange(-31.0, -9.0, 3.0)
_CLEAR_RISE_DB = 0.5


def knee(evms_db: Real) -> float | None:
    """The level of the least EVM, given one at each of `LEVELS_DBFS`. None if it never clearly turns up."""
    best = int(np.argmin(evms_db))
    if evms_db[-1] < evms_db[best] + _CLEAR_RISE_DB:
        return None
    if best == 0:
        return float(LEVELS_DBFS[0])
    curve, slope, _ = np.polyfit(LEVELS_DBFS[best - 1 : best + 2], evms_db[best - 1 : best + 2], 2)
    return float(-slope / (2 * curve))
