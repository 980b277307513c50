"""A USRP's time, as the sample counts that nodes use, and how far ahead of it to aim."""

import threading
from typing import Any

from radios.deadline import crystal_s

TIMEOUT_S = 10.0  # for which a device may give or take no samples
LATENCY_S = 1.2e-3  # within which a device hands samples over, once they have passed
_TRANSPORT_S = 0.25e-3  # by which the clock is taken to be ahead of the quickest of recent packets
_CRYSTALS = 200e-6  # the device's clock is taken to be so much slower than the host's, so that packets overtake it
_CONFIRMING_S = 0.25e-3  # a packet that lags the estimate by no more than this shows that it is still right
_FRESH_S = 0.05  # for which an estimate holds without such a packet


class Lead:
    """A time to allow. It doubles when it was too short, and comes down again while it is enough."""

    def __init__(self, least_s: float, most_s: float) -> None:
        self.seconds, self._least_s, self._most_s = least_s, least_s, most_s

    def update(self, enough: bool) -> None:
        self.seconds = min(max(self.seconds * (0.9 if enough else 2), self._least_s), self._most_s)


class Timebase:
    """The device counts ticks of its master clock, and a stream's samples may lie on any of them.

    Sample n is at tick `n * ticks_per_sample + offset`, for sending as for receiving, so the delay from one to
    the other is fixed. The offset comes from the stream. If a restart changes it, the samples' times move
    by half a sample at most from where they first were.

    Asking the device takes a round trip, so `now` runs on the host's clock from an anchor. Packets move that
    forward. One that is late proves nothing, so only the device's own answer can put it back.
    """

    def __init__(self, uhd: Any, usrp: Any, channel: int, slowdown: float | None) -> None:
        """`slowdown` is the host's seconds in each of the device's, or None for an emulator's virtual clock."""
        self._time_spec, self._usrp = uhd.types.TimeSpec, usrp
        self.virtual, self._slowdown = slowdown is None, slowdown or 1.0
        # As read back. UHD counts ticks at this rate, and at the nominal one a B2xx is a tick out within a minute.
        self._master_hz: float = usrp.get_master_clock_rate(0)
        self._ticks_per_sample = round(self._master_hz / usrp.get_rx_rate(channel))
        self.rate_hz = self._master_hz / self._ticks_per_sample
        self._offset = 0
        self._first_offset: int | None = None
        self._anchoring = threading.Lock()
        self._anchor = 0, crystal_s()  # a sample whose packet could just have come by this time on the host
        self._confirmed_s = -float("inf")
        self._told = 0

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    def host_s(self, seconds: float) -> float:
        """How long so many of the device's seconds take."""
        return seconds * self._slowdown

    def time_spec(self, sample: int) -> Any:
        return self._time_spec.from_ticks(int(sample) * self._ticks_per_sample + self._offset, self._master_hz)

    def sample(self, time_spec: Any) -> int:
        return (time_spec.to_ticks(self._master_hz) - self._offset) // self._ticks_per_sample

    def follow(self, stamp: Any, count: int) -> int:
        """Take the grid and the time from samples that have just been received. Returns the first one's number."""
        tick, per_sample = stamp.to_ticks(self._master_hz), self._ticks_per_sample
        if self._first_offset is None:
            self._first_offset = tick % per_sample
        first = (tick - self._first_offset + per_sample // 2) // per_sample
        self._offset = tick - first * per_sample
        with self._anchoring:
            host_s = crystal_s()
            lag = self._reached(host_s) - (first + count)
            if lag < 0:
                self._anchor = first + count, host_s
            if lag <= self.samples(_CONFIRMING_S):
                self._confirmed_s = host_s
        return first

    def _reached(self, host_s: float) -> int:
        sample, then_s = self._anchor
        return sample + self.samples((host_s - then_s) / self._slowdown * (1 - _CRYSTALS))

    def ask(self) -> int:
        """The time, by a round trip to the device."""
        asked_s = crystal_s()
        sample = self.sample(self._usrp.get_time_now())
        with self._anchoring:
            self._confirmed_s = host_s = crystal_s()
            least = sample - self.samples(_TRANSPORT_S)
            most = least + self.samples((host_s - asked_s) / self._slowdown)  # it was read at some time in between
            self._anchor = min(max(self._reached(host_s), least), most), host_s
            self._told = max(self._told, sample)
        return sample

    def now(self) -> int:
        """The time, which never goes back."""
        if self.virtual or crystal_s() - self._confirmed_s > self.host_s(_FRESH_S):
            self.ask()
        if not self.virtual:
            with self._anchoring:
                self._told = max(self._told, self._reached(crystal_s()) + self.samples(_TRANSPORT_S))
        return self._told

    def glance(self) -> int:
        """As `now`, for other threads than the node's: it does not move a virtual clock."""
        return self._told if self.virtual else self.now()
