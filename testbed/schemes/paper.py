"""`alg1`, `alg1-capped`, `alg1-joint` and `alg2`: the paper's two algorithms."""

from dataclasses import replace

from testbed.phy.arrays import Complex, Ints
from testbed.schemes.interface import Heard, Job, Shaped, windowed
from testbed.windowing import algorithm1, algorithm2
from testbed.windowing.ramps import receive_ramps
from testbed.windowing.transmit import plain_waveform

_PAPERS_BOX = 11, 3


def transmit(job: Job) -> list[Shaped]:
    return windowed(job.downlinks, algorithm1.choose_windows(job.downlinks))


def transmit_capped(job: Job) -> list[Shaped]:
    pairs = zip(job.downlinks, job.links, strict=True)
    return transmit(replace(job, downlinks=[replace(each, cap_bits=link.bits_per_symbol) for each, link in pairs]))


def transmit_joint(job: Job) -> list[Shaped]:
    """Run each UE's Algorithm 2 on what it is expected to hear, and then Algorithm 1 for those receivers."""
    plain, modelled = plain_waveform(job.downlinks), []
    for each in job.downlinks:
        ramps = receive_ramps(each.layout, job.ramp)
        rx_windows, _ = algorithm2.choose_windows(each.layout, each.channel.filter(plain), ramps, _PAPERS_BOX)
        modelled.append(replace(each, rx_ramps=ramps, rx_windows=rx_windows))
    return transmit(replace(job, downlinks=modelled))


def receive(heard: Heard) -> tuple[Ints, Complex]:
    box = algorithm2.neighbourhood(heard.link, heard.channel)
    return algorithm2.choose_windows(heard.link.layout, heard.samples, heard.ramps, box)
