"""What the two halves of a scheme are given, and what they return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from testbed.phy.arrays import Complex, Ints
from testbed.phy.estimation import ChannelEstimate
from testbed.phy.frame import LinkFormat
from testbed.windowing.ramps import Ramps
from testbed.windowing.transmit import Downlink


@dataclass(frozen=True)
class Heard:
    """A burst as a plain receiver has it."""

    link: LinkFormat
    samples: Complex  # from the burst's start, by the receiver's own timing
    grid: Complex
    channel: ChannelEstimate
    ramps: Ramps


# Each UE's downlink and format, to each UE's window lengths.
TransmitScheme = Callable[[Sequence[Downlink], Sequence[LinkFormat]], list[Ints]]
# To the window lengths and the grid to decode.
ReceiveScheme = Callable[[Heard], tuple[Ints, Complex]]
