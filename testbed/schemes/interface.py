"""What the two ends of a scheme are given, and what they return."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from testbed.phy.arrays import Complex, Ints
from testbed.phy.channel.estimation import ChannelEstimate
from testbed.phy.frame import LinkFormat
from testbed.windowing.ramps import Ramps, receive_ramps
from testbed.windowing.transmit import Downlink, apply_windows


@dataclass(frozen=True)
class Job:
    """One downlink to make. `downlinks` and `links` have an entry for each UE."""

    downlinks: Sequence[Downlink]
    links: Sequence[LinkFormat]
    ramp: str
    fixed_share: float  # of the prefix, for `fixed`
    seed: tuple[int, int]  # the run's, and the slot
    receiver: str = "none"  # these two for a transmitter that follows its receiver
    fixed_receive_share: float = 0.5
    receiver_margins: tuple[float, ...] = ()  # of other receivers, for `search`; it then heeds the EVM limits too
    channel_bandwidth_hz: float = 10e6  # of the NR channel, which places the EVM's windows


@dataclass(frozen=True)
class Shaped:
    """One UE's share of a burst. If it is longer than its layout, it overhangs equally at both ends."""

    samples: Complex  # (sample,)
    tx_windows: Ints  # lengths in samples, (subcarrier, symbol)
    rx_windows: Ints | None = None  # what the gNB takes the UE's to be


@dataclass(frozen=True)
class Heard:
    """A burst as a plain receiver has it, scaled to noise of variance 1."""

    link: LinkFormat
    slot: int
    capture: Complex  # (sample,)
    start_sample: int  # of the burst in the capture, by the receiver's own timing
    grid: Complex  # (subcarrier, symbol), without a window
    channel: ChannelEstimate
    ramp: str
    fixed_share: float
    told_windows: Ints | None = None  # only a genie's scheme sends these

    @property
    def samples(self) -> Complex:
        """From the burst's start on, (sample,)."""
        return self.capture[self.start_sample :]

    @property
    def ramps(self) -> Ramps:
        """The scenario's receive ramps for this link."""
        return receive_ramps(self.link.layout, self.ramp)


TransmitScheme = Callable[[Job], list[Shaped]]
ReceiveScheme = Callable[[Heard], tuple[Ints, Complex]]  # to the window lengths, and the grid to decode


class Learns(ABC):
    """A receive scheme that is told, after each decoding, what the receiver is then sure of."""

    @abstractmethod
    def learn(self, known: Complex, channel: ChannelEstimate) -> None:
        """`known` is the sent grid, with 0 for unknown REs. `channel` is estimated from the scheme's own grid."""


def windowed(downlinks: Sequence[Downlink], tx_windows: Sequence[Ints]) -> list[Shaped]:
    """Each UE's share with windows of these lengths in samples, (subcarrier, symbol)."""
    return [
        Shaped(apply_windows(each.layout, each.grid, each.ramps, lengths, each.plain), lengths, each.rx_windows)
        for each, lengths in zip(downlinks, tx_windows, strict=True)
    ]
