"""Everything random about the air, as a function of the seed: which order it is asked in changes nothing."""

import hashlib
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from radios.emulator.channel.fading import Fading
from radios.emulator.config import AirConfig, LinkConfig
from radios.interface import Samples

_DRAWS_PER_DROP = 1_000_003  # far more than one takes
_DROPS_KEPT = 40  # uplinks are sent some slots ahead of the downlinks that share their drop


def generator(*key: object) -> np.random.Generator:
    """One whose draws depend on `key` alone."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(repr(key).encode()).digest()))


class _Sequence:
    """A generator's draws, from any place on. Jumping there costs a tenth as much as seeding."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._bits = np.random.PCG64DXSM(rng.integers(1 << 62, size=4))
        self._origin, self._rng = self._bits.state, np.random.Generator(self._bits)

    def at(self, place: int) -> np.random.Generator:
        self._bits.state = self._origin
        self._bits.advance(int(place) % (1 << 128))
        return self._rng


def gaussian(words: NDArray[np.uint64], power: float) -> Samples:
    """Complex Gaussian samples of this mean power, one from each random word, by Box and Muller's transform.

    The size comes from a word's leading bits, as a float, so the tail is exact down to a chance of 1e-14.
    The angle comes from its last 16.
    """
    sizes = np.abs(words.view(np.int64).astype(np.float32))
    sizes += np.float32(0.5)
    sizes *= np.float32(2.0**-63)
    np.log(sizes, out=sizes)
    sizes *= np.float32(-power)
    np.sqrt(sizes, out=sizes)
    angles = words.astype(np.int16).astype(np.float32)
    angles *= np.float32(np.pi / (1 << 15))
    samples = np.empty(len(words), np.complex64)
    np.multiply(sizes, np.cos(angles), out=samples.real)
    np.multiply(sizes, np.sin(angles), out=samples.imag)
    return samples


class Medium:
    """`peers[radio][other]` is the link between two radios."""

    def __init__(self, config: AirConfig) -> None:
        self._config = config
        peers: dict[str, dict[str, LinkConfig]] = defaultdict(dict)
        for link in config.links:
            one, other = link.ends
            peers[one][other] = peers[other][one] = link
        self.peers = dict(peers)
        self._drawn: dict[tuple[str, ...], dict[int, Fading]] = defaultdict(dict)
        self._sequences: dict[tuple[object, ...], _Sequence] = {}

    def rng(self, *purpose: object) -> np.random.Generator:
        """A new generator, whose draws depend on the seed and the purpose alone."""
        return generator(self._config.seed, *purpose)

    def _draws(self, place: int, *purpose: object) -> np.random.Generator:
        if purpose not in self._sequences:
            self._sequences[purpose] = _Sequence(self.rng(*purpose))
        return self._sequences[purpose].at(place)

    def fading(self, link: LinkConfig, drop: int, sender: str) -> Fading:
        """The channel that `sender`'s signal goes through in this drop."""
        ends = link.ends if link.reciprocal or sender == link.ends[0] else link.ends[::-1]
        if drop not in (drawn := self._drawn[ends]):
            if len(drawn) >= _DROPS_KEPT:
                del drawn[next(iter(drawn))]
            rng = self._draws(drop * _DRAWS_PER_DROP, "fading", ends)
            drawn[drop] = Fading(link, self._config.sample_rate_hz, rng)
            if span := (rounds := self._config.rounds).unit_power_span:
                drawn[drop].normalise(drop * rounds.per_drop * rounds.samples + np.linspace(*span, 8), link.gain)
        return drawn[drop]

    def uniform(self, purpose: str, place: int, count: int) -> NDArray[np.float64]:
        """`count` values of an endless sequence between 0 and 1, from this place on."""
        return self._draws(place, "uniform", purpose).random(count)

    def noise(self, radio: str, start_sample: int, count: int) -> Samples:
        """`count` samples at the air's noise power. They are a function of time, whichever windows they are read in."""
        words = self._draws(start_sample, "noise", radio).bit_generator.random_raw(count)
        return gaussian(words, self._config.noise_power)
