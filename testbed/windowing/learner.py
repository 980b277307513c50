"""The least-squares receive window: each subcarrier's weights, fitted to symbols that are known to have been sent.

There are two memories. The long one holds what suits the cell on any channel, and shrinks toward a fixed
window. The short one fades as fast as the channel changes, and shrinks toward the long one's answer.
"""

import json
import os

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Real
from testbed.phy.dmrs import COMB
from testbed.phy.numerology import Layout
from testbed.windowing import weights as windows
from testbed.windowing.ramps import Ramps

P = json.loads(os.environ.get("P", "{}"))
_LONG_MEMORY = P.get("long", 0.995)  # what is kept from one slot to the next
_SHORT_MEMORY = P.get("short", 0.99)
_CHANGE = P.get("change", 0.1)  # of the channel's energy; a change of this much leaves 1/e of the short memory
_LONG_SPREAD = P.get("ls", 0.2)  # how far a window's samples are expected to lie from their prior
_SHORT_SPREAD = P.get("ss", 0.1)


class _Memory:
    """Normal equations. Subcarriers on one comb know the same symbols, so they share a covariance."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        subcarriers, period, prefix = shape
        self._covariances = np.zeros((COMB, period, prefix, prefix), np.complex128)
        self._crosses = np.zeros((period, subcarriers, prefix), np.complex128)

    def add(self, kept: float, covariances: Complex, crosses: Complex) -> None:
        self._covariances = kept * self._covariances + covariances
        self._crosses = kept * self._crosses + crosses

    def solve(self, prior: Complex, ridges: Real) -> Complex:
        solved = prior.swapaxes(0, 1).copy()
        powers, vectors = np.linalg.eigh(self._covariances)
        for comb in range(COMB):
            own = np.s_[:, comb::COMB]
            gradient = self._crosses[own] + solved[own] @ self._covariances[comb].conj()
            scales = np.maximum(powers[comb], 0)[:, None, :] + ridges[comb::COMB, None]
            solved[own] -= (gradient @ vectors[comb].conj() / scales) @ vectors[comb].swapaxes(1, 2)
        return solved.swapaxes(0, 1)


class Learner:
    def __init__(self, layout: Layout, period: int, ramps: Ramps) -> None:
        """Each of `period` symbols in a row meets another part of the neighbours' symbols, and has its own weights."""
        self._layout = layout
        self._fixed = windows.of_lengths(
            layout, ramps, np.full((layout.allocation.count, period), min(layout.prefixes) // 2)
        )
        self.weights = self._fixed
        self._long, self._short = _Memory(self._fixed.shape), _Memory(self._fixed.shape)
        self._response = np.zeros(layout.allocation.count, np.complex128)

    def change(self, response: Complex) -> float:
        """From the channel last learnt on to this one, (subcarrier,), as a share of their energy. Phase is free."""
        energy = np.vdot(response, response).real + np.vdot(self._response, self._response).real
        return float(2 - 4 * abs(np.vdot(response, self._response)) / energy) if energy else 2.0

    def learn(self, samples: Complex, known: Complex, response: Complex, disturbance: Real) -> None:
        """`known` is the sent grid with 0 for unknown REs. The channel is that of the windowed grid."""
        layout, (_, period, prefix) = self._layout, self.weights.shape
        level = disturbance.mean()
        steps = windows.differences(layout, samples, prefix) / np.sqrt(level)
        errors = (ofdm.demodulate(layout, samples) - response * known) / np.sqrt(level)
        covariances = np.zeros((COMB, period, prefix, prefix), np.complex128)
        crosses = np.zeros((period, len(known), prefix), np.complex128)
        for comb in range(COMB):
            usable = (known[comb::COMB] != 0).all(axis=0)
            for phase in range(period):
                symbols = phase + period * np.flatnonzero(usable[phase::period])
                covariances[comb, phase] = steps[symbols].conj().T @ steps[symbols]
                crosses[phase, comb::COMB] = errors[comb::COMB, symbols] @ steps[symbols].conj()

        middle = response[:, response.shape[1] // 2]
        self._long.add(_LONG_MEMORY, covariances, crosses)
        self._short.add(_SHORT_MEMORY * np.exp(-self.change(middle) / _CHANGE), covariances, crosses)
        self._response = middle
        ridges = layout.fft_size * disturbance / level
        general = self._long.solve(self._fixed, ridges / _LONG_SPREAD**2)
        self.weights = self._short.solve(self._of_neighbours(general), ridges / _SHORT_SPREAD**2)

    def _of_neighbours(self, weights: Complex) -> Complex:
        """Their mean shape. It is evidence from other REs, and all that a subcarrier without DM-RS may have."""
        waves = windows.waves(self._layout)
        shapes = np.pad(weights / waves, ((1, 1), (0, 0), (0, 0)), "reflect")
        return (shapes[:-2] + shapes[2:]) / 2 * waves
