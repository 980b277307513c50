"""Radios with crystals, gains and front ends of their own, on shared air.

Time is virtual. Each radio has a cursor, which moves only when that radio does something, and first
catches up with the radios that it can hear. A control message between two nodes so orders their
radios' actions, as it does in a lab, and the host's speed changes nothing.
"""

import math
import threading
from dataclasses import dataclass

import numpy as np

from radios.emulator.config import AirConfig, DeviceConfig, LinkConfig
from radios.emulator.fading import LEAD_SAMPLES, Complex
from radios.emulator.frontend import FrontEnd
from radios.emulator.interferer import interference
from radios.emulator.medium import Medium, generator
from radios.interface import Samples
from radios.resample import resample, rotate

REFERENCE_RX_GAIN_DB = 30.0  # at which the noise has the air's stated power
FOREVER = 1 << 62
_MEMORY_S = 0.3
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


class Transceiver:
    """What all emulated devices have in common. Hold `bench.lock` while using it."""

    def __init__(self, bench: "Bench", name: str, config: DeviceConfig) -> None:
        self.bench = bench
        self.name = name
        self.config = config
        self.rng = bench.medium.rng("device", name)
        # Not from the seed: a radio stays the same radio from one run to the next.
        self.frontend = FrontEnd(config.frontend, bench.config.sample_rate_hz, generator("front end", name))
        self.rate_hz = bench.config.sample_rate_hz  # as set; the crystal's error comes on top
        self.clock_ppm = config.frontend.clock_ppm
        self.delay_s = config.frontend.delay_ns * 1e-9
        self.time_s = 0.0
        self._powered_s = self.rng.uniform(1, 2)  # before the bench's time began
        self.oscillators = {"tx": (0.0, 0.0), "rx": (0.0, 0.0)}  # frequency in Hz, phase in cycles
        self.rx_gains_db = _History([(0.0, REFERENCE_RX_GAIN_DB)])
        self.emissions: list[Emission] = []
        self.fed_until: int | None = None  # while a host streams to it: the end of what has come so far

    @property
    def speed(self) -> float:
        return 1 + self.clock_ppm * 1e-6

    def sample_at(self, time_s: float) -> float:
        return (time_s + self._powered_s) * self.rate_hz * self.speed

    def time_of(self, sample: float) -> float:
        return sample / (self.rate_hz * self.speed) - self._powered_s

    @property
    def now(self) -> int:
        return math.ceil(self.sample_at(self.time_s) - 1e-3)

    @property
    def playhead_s(self) -> float:
        """The latest time that this radio or any within earshot has reached."""
        return max(self.time_s, *(self.bench.radios[peer].time_s for peer in self.bench.medium.peers[self.name]))

    def spend(self, seconds: float) -> int:
        """Catch up, let some time pass, and return the sample time."""
        self.time_s = self.playhead_s + seconds
        self.bench.lock.notify_all()
        return self.now

    def wait_until(self, sample: int) -> None:
        self.time_s = max(self.time_s, self.time_of(sample))
        self.bench.lock.notify_all()

    def tune(self, chain: str, frequency_hz: float) -> None:
        self.oscillators[chain] = frequency_hz, self.rng.random()
        getattr(self.frontend, chain).offset *= np.exp(2j * np.pi * self.rng.random())

    def emit(self, emission: Emission) -> None:
        forgotten = self.sample_at(self.time_s - _MEMORY_S)
        self.emissions = [*(old for old in self.emissions if old.end > max(forgotten, old.begin)), emission]

    def cut(self, sample: int) -> None:
        for emission in self.emissions:
            emission.end = min(emission.end, sample)

    @property
    def radiating(self) -> bool:
        """Whether anything, if only oscillator leakage, is or will be on air."""
        return self.fed_until is not None or any(emission.end > self.now for emission in self.emissions)

    def radiated(self, first: int, count: int, floor: float = 0.0) -> Complex | None:
        """What leaves the antenna, or None if no amplitude is above `floor`."""
        total = None
        for emission in self.emissions:
            low, high = max(emission.begin, first), min(emission.end, first + count)
            gain = 10 ** ((emission.gain_db - self.config.tx_gain_db) / 20)
            if low < high and gain * (np.abs(emission.samples).max() + abs(self.frontend.tx.offset)) > floor:
                total = np.zeros(count, np.complex128) if total is None else total
                samples = emission.samples[(np.arange(low, high) - emission.origin) % len(emission.samples)]
                total[low - first : high - first] += gain * self.frontend.modulate(samples.astype(np.complex128))
        return None if total is None else self.frontend.amplify(total, first)

    def hear(self, first: int, count: int) -> Complex:
        """What reaches the ADC. The caller has waited until then."""
        end = first + count
        return np.concatenate([self._hear(start, min(_BLOCK, end - start)) for start in range(first, end, _BLOCK)])

    def _hear(self, first: int, count: int) -> Complex:
        bench, start = self.bench, first - _MARGIN
        arrivals = [
            arrival
            for peer, link in bench.medium.peers[self.name].items()
            if (arrival := self._arrival(bench.radios[peer], link, start, count + 2 * _MARGIN)) is not None
        ]
        if (foreign := interference(bench.config, self.name, start, count + 2 * _MARGIN)) is not None:
            arrivals.append(foreign)
        signal = np.zeros(count, np.complex128)
        if arrivals:
            chain = self.frontend.rx
            signal = chain.filter(chain.jitter(np.sum(arrivals, axis=0), start))[_MARGIN:-_MARGIN]
        gain_db = self.rx_gains_db.at(self.time_of(first + count)) - REFERENCE_RX_GAIN_DB
        return self.frontend.demodulate(signal, bench.medium.noise(self.name, first, count), gain_db)

    def _arrival(self, sender: "Transceiver", link: LinkConfig, first: int, count: int) -> Complex | None:
        (tx_hz, tx_cycles), (rx_hz, rx_cycles) = sender.oscillators["tx"], self.oscillators["rx"]
        shift_hz = tx_hz * sender.speed - rx_hz * self.speed
        if abs(shift_hz) > self.rate_hz / 2:
            return None
        time_s = self.time_of(first)
        fading = self.bench.medium.fading(link, int(self.bench.drops.at(self.time_of(first + count))), sender.name)
        position = sender.sample_at(time_s - sender.delay_s)
        step = sender.rate_hz * sender.speed / (self.rate_hz * self.speed)
        begin = int(position - fading.delays_samples.max()) - _MARGIN
        end = int(position + step * count) + _MARGIN

        self.bench.await_stream(sender, end)
        floor = _INAUDIBLE * math.sqrt(self.bench.config.noise_power / link.gain)
        if (sent := sender.radiated(begin, end - begin, floor)) is None:
            return None
        faded = fading.apply(sent, round(sender.time_of(begin) * self.bench.config.sample_rate_hz))
        heard = resample(faded, position - begin + LEAD_SAMPLES, step, count)
        return rotate(heard, shift_hz / (self.rate_hz * self.speed), shift_hz * time_s + tx_cycles - rx_cycles)


class Bench:
    starvation_s = 10.0  # of wall time, for which the air waits for a host that streams

    def __init__(self, config: AirConfig) -> None:
        self.config = config
        self.medium = Medium(config)
        self.lock = threading.Condition()
        self.drops = _History([(0.0, 0)])
        self.radios = {name: Transceiver(self, name, device) for name, device in config.devices.items()}

    def redraw(self, drop: int) -> None:
        """From now on the links have this drop's channels."""
        with self.lock:
            now_s = max(radio.time_s for radio in self.radios.values())
            for radio in self.radios.values():
                radio.time_s = now_s
            self.drops.change(now_s, drop)
            self.lock.notify_all()

    def detach(self, name: str) -> None:
        """A loopback radio's host is gone. The emulated devices notice that themselves."""
        with self.lock:
            if (radio := self.radios[name]).config.kind == "loopback":
                radio.cut(radio.spend(0))

    def await_stream(self, sender: Transceiver, end: int) -> None:
        """Wait for samples that a host is still sending. If they do not come, its burst has run dry."""
        if not self.lock.wait_for(lambda: sender.fed_until is None or sender.fed_until >= end, self.starvation_s):
            sender.fed_until = None
