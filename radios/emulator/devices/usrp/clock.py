"""A B200's master clock, the ticks that it counts, and the faults that are due on it."""

import threading
from collections import deque

from radios.emulator.own_clocks.transceiver import Transceiver

CALL_S = 250e-6  # a control round trip
TRANSPORT_S = 100e-6  # of a packet over USB, one way
PACKET = 2040  # samples

_REFERENCE_HZ, _MODULUS = 40e6, 2088960
_ADC_FACTORS = ((0.33e6, 48), (0.66e6, 32), (20e6, 16), (23e6 - 1, 24), (41e6 - 1, 16), (58e6, 12))


def synthesised_hz(wanted_hz: float) -> float:
    """The master clock that the fractional PLL gives (ad9361_device.cpp, _setup_rates and _tune_bbvco).

    >>> synthesised_hz(30.72e6) / 2
    15360000.011967678
    """
    factor = next((factor for most_hz, factor in _ADC_FACTORS if wanted_hz <= most_hz), 8)
    factor *= next((2**n for n in range(1, 6) if wanted_hz * factor * 2**n >= 672e6), 64)
    whole, fraction = divmod(wanted_hz * factor / _REFERENCE_HZ, 1)
    return _REFERENCE_HZ * (whole + round(fraction * _MODULUS) / _MODULUS) / factor


class Clock:
    """Samples are the transceiver's. Ticks, and the nanoseconds that the plugin speaks in, are the device's own."""

    def __init__(self, radio: Transceiver) -> None:
        self.radio = radio
        self.running = radio.air.config.clock.running
        self.master_hz = 16e6
        self.ticks_per_sample = 16
        self._epoch = 0  # the tick of the transceiver's sample 0
        self._at_pulse: tuple[int, int] | None = None
        radio.own_sample = lambda sample: self.sample(sample * self.ticks_per_sample)[0]

    def now(self) -> int:
        if self.running:
            self.radio.time_s = self.radio.playhead_s
        return self.radio.now

    def tick(self, sample: int) -> int:
        return sample * self.ticks_per_sample + self._epoch

    def sample(self, tick: int) -> tuple[int, float]:
        """The sample at or before a tick, and the fraction of one that is left."""
        sample, left = divmod(tick - self._epoch, self.ticks_per_sample)
        return sample, left / self.ticks_per_sample

    def tick_of_ns(self, time_ns: int) -> int:
        ticks, seconds = self.master_hz.as_integer_ratio()  # a float would lose ticks when the clock is large
        return (2 * time_ns * ticks // (seconds * 10**9) + 1) // 2

    def ns(self, sample: int) -> int:
        ticks, seconds = self.master_hz.as_integer_ratio()
        return self.tick(sample) * seconds * 10**9 // ticks

    def align(self, tick: int) -> int:
        """Move the samples so that one falls on this tick, and return it."""
        sample, fraction = self.sample(tick)
        self.radio.slip(fraction)
        self._epoch += tick - self.tick(sample)
        return sample

    def set(self, time_ns: int, at_pulse: bool) -> None:
        tick = self.tick_of_ns(time_ns + round(1e9 * self.radio.air.config.clock.age_s))
        now = self.radio.spend(CALL_S)
        if at_pulse:
            self._at_pulse = now, tick
        else:
            self._epoch += tick - self.tick(now)

    def last_pulse(self) -> int:
        """The sample of the latest PPS edge, at which any new time takes effect."""
        self.radio.spend(CALL_S if self.running else 0.25)  # callers sleep, which the virtual clock cannot see
        pulse = round(self.radio.sample_at(int(self.radio.time_s)))
        if self._at_pulse and pulse > self._at_pulse[0]:
            self._epoch += self._at_pulse[1] - self.tick(pulse)
            self._at_pulse = None
        return pulse

    def sleep(self, wakeup: threading.Condition, sample: float, most_s: float) -> None:
        """On the running clock: until that sample, a wake-up, or so many of the host's seconds."""
        air = self.radio.air
        wakeup.wait(min((self.radio.time_of(sample) - air.running_s) * air.config.clock.slowdown, most_s))


class Mishaps(deque[str]):
    """Those that a test has queued, which happen at the next chance, and those that the scenario has timed.

    They are "overflow", "packet loss", "stall", "slow start", "slow send", "late burst", "underflow" and "lost ack".
    With "get error", "receive error", "send error" or "event error", UHD throws in the next such call.
    """

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self._clock, habits = clock, clock.radio.config.habits
        timed = {"overflow": habits.overflow_at_s, "lost ack": habits.lost_ack_at_s}
        timed["late burst"] = habits.late_burst_at_s
        age_s = clock.radio.air.config.clock.age_s
        self._due_s = {name: sorted(at_s for at_s in times if at_s >= age_s) for name, times in timed.items()}

    def happens(self, mishap: str, sample: int = 0) -> bool:
        if mishap in self:
            self.remove(mishap)
            return True
        due_s = self._due_s.get(mishap)
        if due_s and due_s[0] * self._clock.master_hz <= self._clock.tick(sample):
            del due_s[0]
            return True
        return False
