"""Receiving one burst, which the gNB and the UEs do alike."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from testbed import schemes
from testbed.mac.bearer import Outcome, Receiving
from testbed.mac.harq import Ack, HarqInfo
from testbed.phy import ofdm, receiver, transport
from testbed.phy.arrays import Complex, Ints
from testbed.phy.channel import estimation
from testbed.phy.channel.disturbance import DisturbanceMemory
from testbed.phy.channel.estimation import ChannelEstimate
from testbed.phy.frame import LinkFormat
from testbed.phy.receiver import Reception
from testbed.phy.score import Score
from testbed.phy.sync import rotation, timing
from testbed.schemes.interface import Heard, Learns
from testbed.trial import Trial


@dataclass(frozen=True)
class Decoded:
    """One scheme's result for one slot. `rx_windows`, in samples, and `grid` are (subcarrier, symbol)."""

    rx_windows: Ints
    grid: Complex
    channel: ChannelEstimate
    reception: Reception
    score: Score
    first_tries: tuple[bool, ...]  # whether each block that came for the first time passed its CRC
    acks: tuple[Ack, ...] = ()


def hear(
    trial: Trial, link: LinkFormat, slot: int, samples: Complex, guard: int = 0, told: Ints | None = None
) -> Heard:
    """Time a burst in `samples`, which are over the noise, and take its plain grid and its channel."""
    arrival = timing.find(link.bare, slot, samples, trial.timing_margin, guard)
    grid = ofdm.demodulate(link.layout, samples[arrival.start_sample :])
    channel = estimation.estimate(link.bare, slot, grid, arrival.profile)
    return Heard(link, slot, samples, arrival.start_sample, grid, channel, trial.ramp, trial.fixed_receive, told)


class Decoder:
    """One scheme's receiver of one link, with what it remembers of earlier slots. No two schemes may share one."""

    def __init__(self, scheme: str, link: LinkFormat, bearer: Receiving | None = None) -> None:
        self._bearer = bearer
        self._scheme = schemes.receive_scheme(scheme)
        self._memory = DisturbanceMemory(link)

    def decode(self, heard: Heard, sent: transport.Transmission | HarqInfo, teaches: bool = True) -> Decoded:
        """`sent` is what the sender's bearer announced, or else the seeded slot, which serves only to score.

        Unless it `teaches`, the receiver is afterwards as it was before. A bearer takes the slot in either way.
        """
        rx_windows, grid = self._scheme(heard)
        link, channel = heard.link, heard.channel
        if grid is not heard.grid:
            channel = estimation.estimate(link.bare, heard.slot, grid, channel.profile)
        plain = link.without_phases(heard.slot, grid)
        if len(link.dmrs_symbols) == 1:
            channel = rotation.follow(link, plain, channel)
        variances = self._memory.variances(channel)
        if isinstance(sent, HarqInfo):
            assert self._bearer
            reception = receiver.receive(link, plain, channel, variances, partial(self._bearer.decode, sent))
            outcome = self._bearer.conclude(sent, link, heard.slot, reception)
        else:
            reception = receiver.receive(link, plain, channel, variances)
            known = transport.known_symbols(link, heard.slot, reception.payload, reception.passed)
            outcome = Outcome(receiver.score(link, reception, sent), known, (), reception.passed or ())
        if teaches:
            self._memory.learn(grid, outcome.known, channel)
            if isinstance(self._scheme, Learns):
                self._scheme.learn(outcome.known, channel)
        return Decoded(rx_windows, grid, channel, reception, outcome.score, outcome.first_tries, outcome.acks)


def first_path(heard: Heard) -> float:
    """In the capture."""
    return heard.start_sample + heard.channel.profile.first_path_samples


def static(count: int) -> Complex:
    """Seeded noise to warm a receiver up on."""
    return np.random.default_rng(0).standard_normal(2 * count).view(np.complex128)
