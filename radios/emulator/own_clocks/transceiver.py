"""One emulated radio between its converters and its antenna."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from radios.emulator.channel.crystal import Crystal
from radios.emulator.channel.fading import LEAD_SAMPLES, Complex
from radios.emulator.channel.frontend import FrontEnd
from radios.emulator.channel.interferer import interference, spur, wifi
from radios.emulator.channel.medium import Medium, generator
from radios.emulator.config import AirConfig, DeviceConfig, LinkConfig
from radios.emulator.own_clocks.untimed import CaptureMemory
from radios.interface import Samples
from radios.resample import resample, rotate
from radios.settings import LOOPBACK

REFERENCE_RX_GAIN_DB = 30.0  # at which the noise has the air's stated power
FOREVER = 1 << 62
_MEMORY_S = 0.3
_STARVATION_S = 10.0  # of wall time, for which the air waits for a host that streams
_MARGIN = 160  # samples that filters and the resampler spoil at each end
_BLOCK = 1 << 15
_INAUDIBLE = 10 ** (-50 / 20)  # of the noise; a muted radio's leakage is not worth computing


@dataclass
class Emission:
    """Samples on air from `begin` to `end` on their sender's clock. They repeat, from `origin` on."""

    samples: Samples
    origin: int
    begin: int
    end: int
    gain_db: float


class _History(list[tuple[float, float]]):
    """A setting over time: a stream may be read long after a change."""

    def at(self, time_s: float) -> float:
        return next((value for since_s, value in reversed(self) if since_s <= time_s), self[0][1])

    def change(self, time_s: float, value: float) -> None:
        self[:] = [*self[-63:], (time_s, value)]


class Surroundings(Protocol):
    """What a transceiver needs of `OwnClocks`."""

    config: AirConfig
    medium: Medium
    lock: threading.Condition
    origin_host_s: float
    started_s: float
    radios: dict[str, "Transceiver"]

    @property
    def running_s(self) -> float: ...


class Transceiver:
    """What all emulated devices have in common. Hold `air.lock` while using it."""

    def __init__(self, air: Surroundings, name: str, config: DeviceConfig) -> None:
        self.air = air
        self.name = name
        self.config = config
        self.rng = air.medium.rng("device", name)
        # Not from the seed: a radio stays the same radio from one run to the next.
        self.frontend = FrontEnd(config.frontend, air.config.sample_rate_hz, generator("front end", name))
        self.rate_hz = air.config.sample_rate_hz  # as set; the crystal's error comes on top
        self.crystal = Crystal(config.frontend.clock_ppm, config.frontend.warm_up_ppm, config.frontend.warm_up_s)
        absolute = any(link.loss_db is not None for link in air.medium.peers[name].values())
        self.levels = config.levels if absolute else None
        self._usual_gain_db = 0.0 if config.kind == LOOPBACK else config.tx_gain_db
        self.delay_s = config.frontend.delay_ns * 1e-9
        self.time_s = 0.0
        self._powered_s = self.rng.uniform(1, 2)  # before the air's time began
        self.oscillators = {"tx": (0.0, 0.0), "rx": (0.0, 0.0)}  # frequency in Hz, phase in cycles
        self.rx_gains_db = _History([(0.0, REFERENCE_RX_GAIN_DB)])
        self.emissions: list[Emission] = []
        self.capture_memory = CaptureMemory(air.medium.rng("captures", name))
        self.drops = _History([(0.0, 0)])  # whose channels its emissions go through
        self.own_sample: Callable[[int], int] = int  # from its driver's count of samples to this one
        self.fed_until: int | None = None  # while a host streams to it: the end of what has come so far

    def sample_at(self, time_s: float) -> float:
        """Its own count of samples at a time of the air's, in seconds."""
        return ((time_s + self._powered_s) * self.crystal.cold_speed + self.crystal.gained_s(time_s)) * self.rate_hz

    def time_of(self, sample: float) -> float:
        """The reverse of `sample_at`."""
        time_s = cold_s = sample / (self.rate_hz * self.crystal.cold_speed) - self._powered_s
        for _ in range(3 * bool(self.crystal.warm_up_ppm)):  # each pass gains five digits
            time_s = cold_s - self.crystal.gained_s(time_s) / self.crystal.cold_speed
        return time_s

    @property
    def now(self) -> int:
        """Its next sample, at the time that it has reached."""
        return math.ceil(self.sample_at(self.time_s) - 1e-3)

    @property
    def playhead_s(self) -> float:
        """The running clock's time, or the latest that this radio or any within earshot has reached."""
        if self.air.config.clock.running:
            return max(self.time_s, self.air.running_s)
        return max(self.time_s, *(self.air.radios[peer].time_s for peer in self.air.medium.peers[self.name]))

    def spend(self, seconds: float) -> int:
        """Catch up, let some time pass, and return the sample time."""
        self._reach(self.playhead_s + seconds)
        return self.now

    def wait_until(self, sample: int) -> None:
        """Let time pass up to this sample of its own."""
        self._reach(self.time_of(sample))

    def _reach(self, time_s: float) -> None:
        """On the running clock this sleeps, and lets go of the air's lock meanwhile."""
        clock = self.air.config.clock
        while clock.running and (left_s := time_s - self.air.running_s) > 0:
            self.air.lock.wait(left_s * clock.slowdown)
        self.time_s = max(self.time_s, time_s)
        self.air.lock.notify_all()

    def rx_gain_db(self, time_s: float) -> float:
        """From the air's units, in which the noise has its stated power, to the ADC's."""
        gain_db, config = self.rx_gains_db.at(time_s), self.air.config
        if self.levels is None:
            return gain_db - REFERENCE_RX_GAIN_DB
        noise_dbfs = self.levels.noise_dbm(config.sample_rate_hz) + gain_db - self.levels.adc_full_scale_dbm
        return noise_dbfs - 10 * math.log10(config.noise_power)

    def noise_rise(self, time_s: float) -> float:
        """The factor by which the ADC's own noise raises the noise's amplitude."""
        if self.levels is None:
            return 1.0
        floor = 10 ** ((self.levels.adc_floor_dbfs - self.rx_gain_db(time_s)) / 10)
        return math.sqrt(1 + floor / self.air.config.noise_power)

    def coupling(self, sender: "Transceiver", link: LinkConfig) -> float:
        """The link budget: an amplitude from what `sender.radiated` gives to the air's units, before fading."""
        if link.loss_db is None:
            return 1.0
        assert sender.levels and self.levels
        full_scale_dbm = sender.levels.output_dbm + sender._usual_gain_db - link.loss_db
        over_noise_db = full_scale_dbm - self.levels.noise_dbm(self.air.config.sample_rate_hz)
        return 10 ** (over_noise_db / 20) * math.sqrt(self.air.config.noise_power)

    def has_come(self, habit_at_s: float | None, time_s: float) -> bool:
        """Whether a habit's time, which counts from when the cell began to start, has come by this one of the air's."""
        return habit_at_s is not None and time_s >= self.air.started_s + habit_at_s

    def transmitter_dead(self, time_s: float) -> bool:
        """It takes samples and settings as ever, and nothing leaves its antenna."""
        return self.has_come(self.config.habits.transmitter_dies_at_s, time_s)

    def cable(self, time_s: float) -> float:
        """The factor on the amplitude of all that passes its antenna's cable, either way."""
        habits = self.config.habits
        return 10 ** (-habits.loose_cable_db / 20) if self.has_come(habits.loose_cable_at_s, time_s) else 1.0

    def slip(self, samples: float) -> None:
        """Take every sample this fraction of one later, as a converter does that restarts on another tick."""
        self._powered_s -= samples / (self.rate_hz * self.crystal.cold_speed)

    def tune(self, chain: str, frequency_hz: float) -> None:
        """Set the oscillator of "tx" or "rx", which then has a new phase."""
        self.oscillators[chain] = frequency_hz, self.rng.random()
        getattr(self.frontend, chain).offset *= np.exp(2j * np.pi * self.rng.random())

    def emit(self, emission: Emission) -> None:
        """Put samples on air, and forget those that nobody can still hear."""
        forgotten = math.floor(self.sample_at(self.time_s - _MEMORY_S))
        self.emissions = [old for old in self.emissions if forgotten < old.end > old.begin] + [emission]

    def cut(self, sample: int) -> None:
        """End all its emissions at this sample."""
        for emission in self.emissions:
            emission.end = min(emission.end, sample)

    @property
    def radiating(self) -> bool:
        """Whether anything, if only oscillator leakage, is or will be on air."""
        return self.fed_until is not None or any(emission.end > self.now for emission in self.emissions)

    def radiated(self, first: int, count: int, floor: float = 0.0) -> Complex | None:
        """What leaves the antenna, or None if no amplitude is above `floor`."""
        if self.transmitter_dead(self.time_of(first)):
            return None
        total = None
        for emission in self.emissions:
            low, high = max(emission.begin, first), min(emission.end, first + count)
            gain = 10 ** ((emission.gain_db - self.config.tx_gain_db) / 20)
            if low < high and gain * (np.abs(emission.samples).max() + abs(self.frontend.tx.offset)) > floor:
                total = np.zeros(count, np.complex128) if total is None else total
                samples = emission.samples[(np.arange(low, high) - emission.origin) % len(emission.samples)]
                total[low - first : high - first] += gain * self.frontend.modulate(samples.astype(np.complex128))
        return None if total is None else self.cable(self.time_of(first)) * self.frontend.amplify(total, first)

    def hear(self, first: int, count: int) -> Complex:
        """The `count` samples that reach the ADC from `first` on, with full scale 1. The caller has waited for them."""
        end = first + count
        return np.concatenate([self._hear(start, min(_BLOCK, end - start)) for start in range(first, end, _BLOCK)])

    def capture(self, first: int, count: int) -> Complex:
        """Wait for the samples of a capture that carries no time, which may therefore be stale or torn."""

        def hear(needed: int) -> Complex:
            self.wait_until(first + needed)
            return self.hear(first, needed)

        return self.capture_memory.capture(count, self.config.habits, hear)

    def intake(self, time_s: float) -> float:
        """The factor on the amplitude of all that reaches its receiver from the air."""
        return 0.0 if self.has_come(self.config.habits.receiver_dies_at_s, time_s) else self.cable(time_s)

    def foreign(self, first: int, count: int) -> Complex | None:
        """What its receiver gets besides the cell's signals and the noise, in the air's units."""
        air, start_s = self.air, self.time_of(first)
        outside = [interference(air.config, self.name, first, count)]
        if air.config.wifi:
            times_s = start_s + np.arange(count) / self.rate_hz
            outside.append(wifi(air.config, air.medium, times_s, first, self.config.levels, air.started_s))
        parts = [self.intake(start_s) * each for each in outside if each is not None]
        if (tone := spur(air.config, self.config.frontend, first, count)) is not None:
            parts.append(tone)
        return np.sum(parts, axis=0) if parts else None

    def _hear(self, first: int, count: int) -> Complex:
        air, start, intake = self.air, first - _MARGIN, self.intake(self.time_of(first))
        arrivals = [
            intake * arrival
            for peer, link in air.medium.peers[self.name].items()
            if (arrival := self._arrival(air.radios[peer], link, start, count + 2 * _MARGIN)) is not None
        ]
        if (foreign := self.foreign(start, count + 2 * _MARGIN)) is not None:
            arrivals.append(foreign)
        signal = np.zeros(count, np.complex128)
        if arrivals:
            chain = self.frontend.rx
            signal = chain.filter(chain.jitter(np.sum(arrivals, axis=0), start))[_MARGIN:-_MARGIN]
        end_s = self.time_of(first + count)
        noise = air.medium.noise(self.name, first, count) * self.noise_rise(end_s)
        return self.frontend.demodulate(signal, noise, self.rx_gain_db(end_s), end_s)

    def _await_stream(self, end: int) -> None:
        """Wait for samples that a host is still sending. If they do not come, its burst has run dry."""
        if not self.air.lock.wait_for(lambda: self.fed_until is None or self.fed_until >= end, _STARVATION_S):
            self.fed_until = None

    def _arrival(self, sender: "Transceiver", link: LinkConfig, first: int, count: int) -> Complex | None:
        (tx_hz, tx_cycles), (rx_hz, rx_cycles) = sender.oscillators["tx"], self.oscillators["rx"]
        time_s, middle_s = self.time_of(first), self.time_of(first + count / 2)
        tx_speed, rx_speed = sender.crystal.speed(middle_s), self.crystal.speed(middle_s)
        shift_hz = tx_hz * tx_speed - rx_hz * rx_speed
        if abs(shift_hz) > self.rate_hz / 2:
            return None
        fading = self.air.medium.fading(link, int(sender.drops.at(self.time_of(first + count))), sender.name)
        position = sender.sample_at(time_s - sender.delay_s)
        step = sender.rate_hz * tx_speed / (self.rate_hz * rx_speed)
        begin = int(position - fading.delays_samples.max()) - _MARGIN
        end = int(position + step * count) + _MARGIN

        sender._await_stream(end)
        coupling = self.coupling(sender, link)
        floor = _INAUDIBLE * math.sqrt(self.air.config.noise_power / link.gain) / coupling
        if (sent := sender.radiated(begin, end - begin, floor)) is None:
            return None
        faded = fading.apply(coupling * sent, round(sender.time_of(begin) * self.air.config.sample_rate_hz))
        heard = resample(faded, position - begin + LEAD_SAMPLES, step, count)
        cycles = (tx_hz * sender.crystal.cold_speed - rx_hz * self.crystal.cold_speed) * time_s + tx_cycles - rx_cycles
        cycles += tx_hz * sender.crystal.gained_s(time_s) - rx_hz * self.crystal.gained_s(time_s)
        return rotate(heard, shift_hz / (self.rate_hz * rx_speed), cycles)
