"""Time-outs that do not count the time for which this process was suspended."""

import time
from collections.abc import Callable

POLL_S = 0.1
_LONGEST_STEP_S = 1.0


class Deadline:
    """Ask `expired` about every `POLL_S`.

    A long gap between two questions means Ctrl-Z or a sleeping laptop, which stopped the peer too.
    """

    def __init__(self, seconds: float, now_s: Callable[[], float] | None = None) -> None:
        """`now_s` is the clock, by default the host's."""
        self.seconds, self._now_s = seconds, now_s or time.monotonic
        self.renew()

    def renew(self) -> None:
        """Start the whole time again."""
        self._left_s = self.seconds
        self._asked_s = self._now_s()

    def expired(self) -> bool:
        now_s = self._now_s()
        self._left_s -= min(now_s - self._asked_s, _LONGEST_STEP_S)
        self._asked_s = now_s
        return self._left_s < 0


def crystal_s() -> float:
    """The time on the host's bare crystal. NTP slews `time.monotonic`, by up to 8 % under chrony."""
    return time.clock_gettime(time.CLOCK_MONOTONIC_RAW)
