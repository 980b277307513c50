"""`search`: every transmit length is tried, behind the gNB's model of the receiver that it is paired with."""

import numpy as np

from testbed.phy.arrays import Complex
from testbed.phy.coding.mcs import Mcs
from testbed.phy.tx_quality import evm
from testbed.schemes import paper
from testbed.schemes.interface import Job, Shaped, windowed
from testbed.schemes.learned import new_learner
from testbed.windowing import search, weights
from testbed.windowing.learner import Learner
from testbed.windowing.ramps import receive_ramps
from testbed.windowing.transmit import plain_waveform
from testbed.windowing.victims import Analyser, ModelledUe, Victim, at_margin

# Shares of the limit, at the EVM's two window positions. Shorter windows always mend the first. At the second the
# neighbour's data decide what can be won, so easy slots must make up for hard ones.
_EVM_AIMS = 0.99, 0.88


def _other_receivers(job: Job) -> list[Victim]:
    """Receivers without a window at each of the margins, which together count as much as the paired one.

    None may fare worse than with plain CP-OFDM, and the EVM is held to its limit.
    """
    victims: list[Victim] = []
    if not (margins := job.receiver_margins):
        return victims
    plain = plain_waveform(job.downlinks)
    for each, link in zip(job.downlinks, job.links, strict=True):
        for margin in margins:
            victims += at_margin(each, margin, 1 / len(margins)), Analyser(each, round(margin * link.prefix), plain)
        positions = evm.window_positions(job.channel_bandwidth_hz, link.numerology.spacing_hz, link.prefix)
        for early, aim in zip(positions, _EVM_AIMS, strict=True):
            victims.append(Analyser(each, early, plain, aim * evm.LIMITS_PCT[link.bits_per_symbol]))
    return victims


class Search:
    """No UE tells the gNB its window. For `learned`, the gNB trains a copy on what it expects the UE to hear."""

    def __init__(self) -> None:
        self._learners: list[Learner] = []

    def __call__(self, job: Job) -> list[Shaped]:
        ues = [ModelledUe(*pair) for pair in zip(job.downlinks, self._receivers(job), strict=True)]
        shaped = windowed(job.downlinks, search.choose_windows(job.downlinks, [*ues, *_other_receivers(job)]))
        if self._learners:
            self._train(job, np.sum([each.samples for each in shaped], axis=0))
        return shaped

    def _receivers(self, job: Job) -> list[Complex]:
        if job.receiver == "learned":
            self._learners = self._learners or [new_learner(link, job.ramp) for link in job.links]
            pairs = zip(self._learners, job.downlinks, strict=True)
            return [learner.weights(each.channel.response(each.layout)[:, None]) for learner, each in pairs]
        if job.receiver == "alg2":
            plain = plain_waveform(job.downlinks)
            lengths = [paper.expected_windows(each, plain, job.ramp) for each in job.downlinks]
        else:  # one from another package is taken to have no window
            share = job.fixed_receive_share * (job.receiver == "fixed")
            lengths = [np.full((link.layout.shape[0], 1), int(share * link.prefix)) for link in job.links]
        return [
            weights.of_lengths(link.layout, receive_ramps(link.layout, job.ramp), own)
            for link, own in zip(job.links, lengths, strict=True)
        ]

    def _train(self, job: Job, waveform: Complex) -> None:
        rng = np.random.default_rng(job.seed)
        for learner, each, link in zip(self._learners, job.downlinks, job.links, strict=True):
            heard = each.channel.filter(waveform)
            heard = heard + rng.standard_normal(2 * len(heard)).view(np.complex128) / np.sqrt(2)
            response = each.channel.response(each.layout)[:, None]
            errors = weights.demodulate(each.layout, heard, learner.weights(response)) - response * each.grid
            known = each.grid if isinstance(link.code, Mcs) else each.grid * ~link.data_mask  # as the UE's will be
            learner.learn(heard, known, response, np.mean(np.abs(errors) ** 2, axis=1))
