"""`none`: CP-OFDM without windows."""

from collections.abc import Sequence

import numpy as np

from testbed.phy.arrays import Complex, Ints
from testbed.phy.frame import LinkFormat
from testbed.schemes.interface import Heard
from testbed.windowing.transmit import Downlink


def transmit(downlinks: Sequence[Downlink], links: Sequence[LinkFormat]) -> list[Ints]:
    return [np.zeros(link.layout.shape, np.int64) for link in links]


def receive(heard: Heard) -> tuple[Ints, Complex]:
    return np.zeros(heard.grid.shape, np.int64), heard.grid
