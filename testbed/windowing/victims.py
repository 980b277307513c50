"""Whom `search` serves: receivers of each UE's band, and what a unit of squared error costs at each."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Real
from testbed.phy.channel.impulse_response import ImpulseResponse
from testbed.phy.numerology import Layout
from testbed.windowing import weights as windows
from testbed.windowing.transmit import Downlink

_USEFUL_SINR = 1000.0  # no modulation gains from more
_DOUBT = 0.03  # the share of a change's effect that the gNB's channels are taken to get wrong
_WITHIN_REACH = 4.0  # times the error energy that the EVM limit allows; windows take away about half
_FIRST_PRICE, _HIGHEST_PRICE = 0.1, 6.0  # of a constraint: in log utility, for each unit of log error energy
_STEEPNESS, _MOST_RISE = 8, 4.0  # a round multiplies it by the excess to this power, but by no more than that


class Victim(Protocol):
    """One receiver of one UE's band."""

    downlink: Downlink  # with the channel as this receiver has it in its FFT window
    weights: Complex | None  # of its receive window, as in `weights.py`
    doubt: float  # the share of a change's effect that this channel may get wrong
    insists: bool  # it has just raised its prices, and so asks for another round

    def prices(self, errors: Complex) -> Real:
        """What a unit of squared error costs in log utility, (subcarrier,), at these errors, (subcarrier, symbol)."""


def demodulate(layout: Layout, samples: Complex, weights: Complex | None) -> Complex:
    """(..., sample) to (..., subcarrier, symbol), behind a receive window if there is one."""
    return ofdm.demodulate(layout, samples) if weights is None else windows.demodulate(layout, samples, weights)


def errors_at(victim: Victim, waveform: Complex) -> Complex:
    """Of each RE, (subcarrier, symbol), when this is sent."""
    layout, channel = victim.downlink.layout, victim.downlink.channel
    heard = demodulate(layout, channel.filter(waveform), victim.weights)
    return heard - channel.response(layout)[:, None] * victim.downlink.grid


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)


@dataclass
class ModelledUe:
    """It wants capacity, with each subcarrier's interference averaged over the burst, as a decoder sees it."""

    downlink: Downlink
    weights: Complex | None
    share: float = 1.0  # of its UE's part in the utility
    doubt: float = _DOUBT
    insists: bool = False

    def prices(self, errors: Complex) -> Real:
        layout = self.downlink.layout
        signal = self.downlink.power * np.abs(self.downlink.channel.response(layout)) ** 2
        noise = 1.0 if self.weights is None else windows.noise_shares(layout, self.weights)
        floor = noise + np.mean(np.abs(errors) ** 2, axis=1) + signal / _USEFUL_SINR
        capacity = np.log1p(signal / floor).sum() * errors.shape[1]
        return self.share * signal / floor / (floor + signal) / max(capacity, 1e-9)


def at_margin(downlink: Downlink, margin: float, share: float) -> ModelledUe:
    """This UE without a receive window, and with its FFT window so much of a prefix before the first path."""
    early_samples = round(margin * min(downlink.layout.prefixes))
    channel = downlink.channel.delayed(early_samples - downlink.channel.first_path_samples)
    return ModelledUe(replace(downlink, channel=channel), None, share)


class Analyser:
    """A constraint, as a signal analyser on the gNB's output would check it. It asks for nothing while that is kept.

    Its price rises in each round that finds the constraint broken, and the more so the further it is broken.
    """

    def __init__(self, downlink: Downlink, early_samples: int, plain: Complex, limit_pct: float | None = None) -> None:
        """The errors must keep to an EVM of `limit_pct`.

        Without a limit, or with one that is out of reach, they must not exceed those of the burst `plain`, (sample,).
        """
        cable = ImpulseResponse(np.ones(1, np.complex128)).delayed(early_samples)
        self.downlink, self.doubt, self.insists = replace(downlink, channel=cable), 0.0, False
        self.weights: Complex | None = None
        self._allowed_energy, self._price = _energy(errors_at(self, plain)), 0.0
        if limit_pct is not None:
            limit_energy = (limit_pct / 100) ** 2 * _energy(downlink.grid)
            if self._allowed_energy <= _WITHIN_REACH * limit_energy:
                self._allowed_energy = limit_energy

    def prices(self, errors: Complex) -> Real:
        energy, allowed_energy = _energy(errors), max(self._allowed_energy, 1e-9 * errors.size)
        self.insists = energy > allowed_energy and self._price < _HIGHEST_PRICE
        if self.insists:
            rise = min((energy / allowed_energy) ** _STEEPNESS, _MOST_RISE)
            self._price = min(max(self._price, _FIRST_PRICE) * rise, _HIGHEST_PRICE)
        return np.full(len(errors), self._price / max(energy, allowed_energy))
