"""`none`: CP-OFDM without windows."""

import numpy as np

from testbed.phy.arrays import Complex, Ints
from testbed.schemes.interface import Heard, Job, Shaped, windowed


def transmit(job: Job) -> list[Shaped]:
    return windowed(job.downlinks, [np.zeros(link.layout.shape, np.int64) for link in job.links])


def receive(heard: Heard) -> tuple[Ints, Complex]:
    return np.zeros(heard.grid.shape, np.int64), heard.grid
