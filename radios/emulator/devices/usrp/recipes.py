"""What the plugin needs to mix a receiver's samples itself, since Python cannot do so as fast as a clock runs.

A recipe is a row of numbers that `tests/usrp/mixer.cpp` reads in the same order. Tables, and the samples that
are on air, lie in memory that both processes map; the recipe gives their places, counted in complex samples.
The result is that of `Transceiver.hear`, with other noise.
"""

import math
import mmap
import os
import tempfile
import weakref
from functools import lru_cache

import numpy as np
from scipy import fft

from radios.emulator.channel.fading import Complex, Fading, Real
from radios.emulator.channel.frontend import Chain
from radios.emulator.channel.interferer import interference, wifi
from radios.emulator.config import LinkConfig
from radios.emulator.own_clocks.transceiver import Emission, Transceiver
from radios.interface import Samples

MOST_SAMPLES = 1 << 17  # in one recipe
# These four are the mixer's too.
_TABLE = 1 << 18  # samples of phase noise
_TAPS, _PAST_TAPS, _PHASES = 40, 21, 512

_SINC_HALF, _KAISER_BETA = 16, 6.0  # flat over 88 % of the band
_TURN_RAD = 0.15  # of the fastest path between two instants, so that a straight line is right to -50 dB
_INAUDIBLE = 10 ** (-50 / 20)  # of the noise
_ROOM_PER_PEER = 1 << 21  # only what is touched takes memory
_SHORT = 4096  # a longer emission is taken to be loud, unseen
_NONE = -1


def _kernel(sender: Transceiver, listener: Transceiver) -> Samples:
    """A fractional delay and both ends' filters. For each fraction it has the real parts, then the imaginary ones."""
    config, span = sender.air.config, 4 * _SINC_HALF
    offset = (sender.crystal.cold_speed - listener.crystal.cold_speed) * config.frequency_hz / config.sample_rate_hz
    lags = fft.fftfreq(span * _PHASES) * span
    inside = np.maximum(1 - (lags / _SINC_HALF) ** 2, 0)
    sinc = np.sinc(lags) * (inside > 0) * np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA)
    cycles_per_sample = fft.fftfreq(len(lags), 1 / _PHASES)
    filters = sender.frontend.tx.response(cycles_per_sample) * listener.frontend.rx.response(cycles_per_sample + offset)
    pulse = fft.ifft(fft.fft(sinc) * filters)
    taps = pulse[np.arange(_PHASES + 1)[:, None] + _PHASES * (_PAST_TAPS - np.arange(_TAPS))]
    return np.hstack([taps.real, taps.imag]).astype(np.float32).ravel().view(np.complex64)


def _paths(fading: Fading, times_samples: Real) -> Real:
    gains = fading.gains(times_samples)
    return np.concatenate([gains.shape, fading.delays_samples, gains.ravel().view(np.float64)])


@lru_cache(maxsize=64)
def _still_paths(fading: Fading) -> Real:
    return _paths(fading, np.zeros(1))


def _parts(*values: complex) -> list[float]:
    return [part for value in values for part in (value.real, value.imag)]


def _nameless_file() -> int:
    """The descriptor of a file that leaves nothing behind. It is in memory, unless Python is conda-forge's."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("air")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class Recipes:
    """For one receiver. Each recipe overwrites the samples of the last."""

    def __init__(self, radio: Transceiver) -> None:
        self._radio, air = radio, radio.air
        self._links = [(air.radios[peer], link) for peer, link in air.medium.peers[radio.name].items()]
        size = 8 * _ROOM_PER_PEER * (len(self._links) + 1)
        descriptor = _nameless_file()
        weakref.finalize(self, os.close, descriptor)
        os.ftruncate(descriptor, size)
        self.path = f"/proc/{os.getpid()}/fd/{descriptor}"
        self.memory = np.frombuffer(mmap.mmap(descriptor, size), np.complex64)
        self._used = 0
        self._levels: dict[float, list[float]] = {}  # the noise's amplitude and the gain, at each setting

        self._seed = int(air.medium.rng("mixed noise", radio.name).integers(1 << 32))
        self._rx = self._describe(radio, radio.frontend.rx)
        self._tx = {
            sender.name: [
                *self._describe(sender, sender.frontend.tx),
                self._put(_kernel(sender, radio)),
            ]
            for sender, _ in self._links
        }
        self._tables_end = self._used

    def _put(self, samples: Complex | Samples) -> int:
        place, self._used = self._used, self._used + len(samples)
        self.memory[place : self._used] = samples
        return place

    def _describe(self, radio: Transceiver, chain: Chain) -> list[float]:
        """What the chain makes of a Q of 1, and the place of its phase noise."""
        jitter = _NONE
        if radio.config.frontend.phase_noise_deg:
            jitter = self._put(chain.jitter(np.ones(_TABLE, np.complex128), 0))
        return [*_parts(complex(chain.unbalance(np.array([1j]))[0])), jitter]

    def recipe(self, first: int, count: int) -> Real:
        """For the samples from `first` on, which must have passed."""
        radio, config = self._radio, self._radio.air.config
        self._used = self._tables_end
        start_s, end_s = radio.time_of(first), radio.time_of(first + count)
        if (gain_db := radio.rx_gains_db.at(end_s)) not in self._levels:
            noise = math.sqrt(config.noise_power) * radio.noise_rise(end_s)
            noise *= 10 ** (radio.config.frontend.excess_noise_db / 20)
            self._levels[gain_db] = [noise, 10 ** (radio.rx_gain_db(end_s) / 20)]
        numbers: list[float] = [count, first % _TABLE, first % (1 << 52), self._seed, *self._rx]
        numbers += self._foreign(first, count, start_s, end_s), *self._levels[gain_db]
        numbers += _parts(radio.frontend.dc(end_s))
        parts = [np.array(numbers)]
        for sender, link in self._links:
            # The longest model, TDL-E, has its last path at 21 delay spreads.
            reach_s = sender.delay_s + link.delay_s + 21 * link.delay_spread_s
            begin = int(sender.sample_at(start_s - reach_s)) - _TAPS
            end = int(sender.sample_at(end_s - sender.delay_s)) + _TAPS
            for emission in [each for each in sender.emissions if each.end > begin and each.begin < end]:
                span = max(emission.begin, begin), min(emission.end, end)
                parts += self._arrival(sender, link, emission, span, start_s, end_s)
        return np.concatenate(parts)

    def _foreign(self, first: int, count: int, start_s: float, end_s: float) -> int:
        air = self._radio.air
        if not (air.config.interferer or air.config.wifi):
            return _NONE
        heard = [interference(air.config, self._radio.name, first, count)]
        start_s, end_s = start_s - air.started_s, end_s - air.started_s
        if (packets := air.config.wifi) and any(start_s - packets.packet_s < at <= end_s for at in packets.at_s):
            heard.append(wifi(air.config, air.medium, np.linspace(start_s, end_s, count, endpoint=False), first))
        found = [each for each in heard if each is not None]
        return self._put(np.sum(found, axis=0)) if found else _NONE

    def _arrival(
        self,
        sender: Transceiver,
        link: LinkConfig,
        emission: Emission,
        span: tuple[int, int],
        start_s: float,
        end_s: float,
    ) -> list[Real]:
        """One emission's part of the recipe, for this span of its sender's samples. It is empty if none is heard."""
        radio, air, (low, high) = self._radio, self._radio.air, span
        (tx_hz, tx_cycles), (rx_hz, rx_cycles) = sender.oscillators["tx"], radio.oscillators["rx"]
        tx_speed, rx_speed = (each.crystal.speed((start_s + end_s) / 2) for each in (sender, radio))
        shift = (tx_hz * tx_speed - rx_hz * rx_speed) / (radio.rate_hz * rx_speed)
        step = sender.rate_hz * tx_speed / (radio.rate_hz * rx_speed)
        sent_s, own = sender.time_of(low), sender.config.frontend
        if low >= high or abs(shift) > 0.5 or abs(step - 1) > 1e-3 or sender.transmitter_dead(sent_s):
            return []
        gain, coupling = 10 ** ((emission.gain_db - sender.config.tx_gain_db) / 20), radio.coupling(sender, link)
        samples, leakage = emission.samples, complex(sender.frontend.tx.offset)
        peak = np.abs(samples).max() + abs(leakage) if len(samples) < _SHORT else 1.0
        if gain * peak * coupling < _INAUDIBLE * math.sqrt(air.config.noise_power / link.gain):
            return []

        skip = (low - emission.origin) % len(samples)
        if skip + high - low > len(samples):
            samples = np.tile(samples, (skip + high - low) // len(samples) + 1)
        fading = air.medium.fading(link, int(sender.drops.at(sent_s)), sender.name)
        if link.doppler_hz:
            instants = 2 + int(2 * np.pi * link.doppler_hz * (end_s - start_s) / _TURN_RAD)
            paths = _paths(fading, (np.linspace(start_s, end_s, instants) - sender.delay_s) * air.config.sample_rate_hz)
        else:
            paths = _still_paths(fading)
        cycles = (tx_hz * sender.crystal.cold_speed - rx_hz * radio.crystal.cold_speed) * start_s
        cycles += tx_hz * sender.crystal.gained_s(start_s) - rx_hz * radio.crystal.gained_s(start_s)
        numbers = [
            *(self._put(samples[skip : skip + high - low]), high - low, low % _TABLE, *self._tx[sender.name]),
            *(*_parts(leakage), gain, 0.0 if own.saturation_dbfs is None else 10 ** (-own.saturation_dbfs / 10)),
            *(sender.sample_at(start_s - sender.delay_s) - low, step, (cycles + tx_cycles - rx_cycles) % 1, shift),
            coupling * 10 ** (-own.tx_loss_db / 20),
        ]
        return [np.array(numbers), paths]
