"""`alg1`, `alg1-capped` and `alg2`: the paper's two algorithms."""

from collections.abc import Sequence
from dataclasses import replace

from testbed.phy.arrays import Complex, Ints
from testbed.phy.frame import LinkFormat
from testbed.schemes.interface import Heard
from testbed.windowing import algorithm1, algorithm2
from testbed.windowing.transmit import Downlink


def transmit(downlinks: Sequence[Downlink], links: Sequence[LinkFormat]) -> list[Ints]:
    return algorithm1.choose_windows(downlinks)


def transmit_capped(downlinks: Sequence[Downlink], links: Sequence[LinkFormat]) -> list[Ints]:
    pairs = zip(downlinks, links, strict=True)
    return algorithm1.choose_windows([replace(downlink, cap_bits=link.bits_per_symbol) for downlink, link in pairs])


def receive(heard: Heard) -> tuple[Ints, Complex]:
    box = algorithm2.neighbourhood(heard.link, heard.channel)
    return algorithm2.choose_windows(heard.link.layout, heard.samples, heard.ramps, box)
