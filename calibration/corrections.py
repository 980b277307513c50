"""What one radio's node does to its samples."""

from dataclasses import dataclass

import numpy as np

from calibration.values import Complex, Packed, unpack

_NONE = (0.0, 0.0)


def _unmirror(samples: Complex, image: Packed) -> Complex:
    """The x for which x + image conj(x) gives these samples."""
    (factor,) = unpack(image)
    return (samples - factor * samples.conj()) / (1 - abs(factor) ** 2)


@dataclass(frozen=True)
class Corrections:
    """The defaults change nothing. The terms are those of a `Sounding`."""

    tx_image: Packed = _NONE
    leakage: Packed = _NONE
    rx_image: Packed = _NONE
    drive: float = 1.0  # the amplitude of the cell's signals, as a share of the usual

    def outgoing(self, samples: Complex) -> Complex:
        return _unmirror(np.asarray(samples - unpack(self.leakage)[0]), self.tx_image)

    def incoming(self, samples: Complex) -> Complex:
        """For samples that are free of DC."""
        return _unmirror(samples, self.rx_image)
