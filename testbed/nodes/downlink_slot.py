"""One downlink slot as the gNB made it, and what can be measured of it before any radio."""

from dataclasses import dataclass

import numpy as np

from radios.interface import Samples
from testbed.mac.harq import HarqInfo
from testbed.nodes.reports import BurstQuality
from testbed.phy.arrays import Complex
from testbed.phy.tx_quality import emission, evm, peaks
from testbed.schemes import transmitter
from testbed.schemes.interface import Job, Shaped
from testbed.trial import Trial
from testbed.windowing.transmit import plain_waveform


@dataclass(frozen=True)
class DownlinkSlot:
    """Lists are by UE."""

    job: Job
    shares: list[Shaped]
    mcs: list[int | None]  # where it is adapted
    harq: list[HarqInfo | None]  # with bearers
    samples: Samples  # with the turn's overhang before and after
    aimed_sample: int  # the channel time that its channels were predicted for


def filtered(trial: Trial, samples: Complex) -> Complex:
    """(sample,), through the gNB's channel filter if it has one. Its ringing then adds to each end."""
    return samples if trial.filter_taps is None else np.convolve(samples, trial.filter_taps)


def combined(trial: Trial, turn: str, shares: list[Shaped]) -> Samples:
    """The burst that goes to the radio, (sample,), with the turn's overhang. Full scale is 1."""
    count = trial.downlink_samples(turn) + 2 * trial.overhang(turn)
    burst = np.zeros(count, np.complex128)
    for ue, each in zip(trial.ues, shares, strict=True):
        if trial.serves(turn, ue.name):
            burst[(count - len(each.samples)) // 2 :][: len(each.samples)] += each.samples
    if trial.filter_taps is not None:
        burst = np.convolve(burst, trial.filter_taps, "same")
    return (trial.amplitude * burst).astype(np.complex64)


def _energy(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real)


def quality(trial: Trial, turn: str, made: DownlinkSlot) -> BurstQuality:
    """Its emission, power and peaks."""
    served = [each for ue, each in zip(trial.ues, made.job.downlinks, strict=True) if trial.serves(turn, ue.name)]
    plain = plain_waveform(served)
    return BurstQuality(
        emission.measure(made.samples, trial.measuring_bands, trial.sample_rate_hz),
        _energy(made.samples),
        trial.amplitude**2 * _energy(plain),
        peaks.highest(made.samples[trial.overhang(turn) :][: len(plain)]),
    )


def tx_errors(trial: Trial, turn: str, made: DownlinkSlot, index: int) -> evm.TxErrors | None:
    """In the band of the UE with this index. None if that has no burst with NR's prefixes."""
    ue, downlink = trial.ues[index], made.job.downlinks[index]
    if transmitter(turn).extended or not trial.serves(turn, ue.name):
        return None
    positions = evm.window_positions(trial.nr_channel.bandwidth_hz, ue.spacing_hz, made.job.links[index].prefix)
    samples = made.samples[trial.overhang(turn) :].astype(np.complex128)
    return evm.measure(downlink.layout, samples, downlink.grid, positions)
