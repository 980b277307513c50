"""One window length for every RE: `fixed` inside the standard prefix, `etw` and `erw` in an extension of it."""

import numpy as np

from testbed.phy.arrays import Complex, Ints
from testbed.phy.frame import LinkFormat
from testbed.schemes.interface import Heard, Job, Shaped, windowed
from testbed.windowing.receive import demodulate


def _share(link: LinkFormat, share: float) -> Ints:
    return np.full(link.layout.shape, int(share * link.prefix))


def _extension(link: LinkFormat) -> Ints:
    return np.full(link.layout.shape, min(link.layout.prefixes) - link.prefix)


def _through(heard: Heard, lengths: Ints) -> tuple[Ints, Complex]:
    return lengths, demodulate(heard.link.layout, heard.samples, heard.ramps, lengths)


def transmit(job: Job) -> list[Shaped]:
    return windowed(job.downlinks, [_share(link, job.fixed_share) for link in job.links])


def receive(heard: Heard) -> tuple[Ints, Complex]:
    return _through(heard, _share(heard.link, heard.fixed_share))


def transmit_extended(job: Job) -> list[Shaped]:
    return windowed(job.downlinks, [_extension(link) for link in job.links])


def receive_extended(heard: Heard) -> tuple[Ints, Complex]:
    return _through(heard, _extension(heard.link))
