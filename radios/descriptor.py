"""What the rest of the testbed knows of one kind of radio. `docs/adding-a-radio.md` shows how to write one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from io import BufferedIOBase
from typing import TYPE_CHECKING, Any

from radios.emulator.config import Levels
from radios.interface import Device
from radios.settings import Settings

if TYPE_CHECKING:
    from radios.emulator.own_clocks.transceiver import Transceiver

Finding = tuple[str, str | None]  # a setting of the host with its value, and what is wrong with it, if anything


@dataclass(frozen=True)
class EmulatedDevice:
    """One board, which the emulator serves on a TCP port of loopback."""

    board: Any  # for tests to watch
    serve: Callable[[BufferedIOBase, Callable[[bytes], None]], None]  # one connection, given a reader and a reply
    address: str  # at which the driver finds it, with {port} for the port


class Driver:
    """A radio is named `NAME:ADDRESS`, and the address `emulated` stands for this kind's emulated device."""

    name: str
    title: str  # in messages
    forms: tuple[str, ...]  # of its radios' names, in messages
    library: str | None = None  # the vendor's, as `doctor` names it
    has_timestamps: bool  # it opens as a `TimedDevice`. One radio without them makes its cell phased
    has_references = True  # it takes clock_source, time_source and rx_antenna
    has_rf_channels = False  # it takes rf_channel
    habits: tuple[str, ...] = ()  # the keys of `habits` that only its emulated device takes
    tx_gain_range_db: tuple[float, float] | None = None  # of its emulated device; None if it has no gain to set
    low_tx_gain_db = 0.0  # the default of its emulated device
    cable_tx_gain_db = 0.0  # safe on the cabling of `docs/lab.md`, where it gives an SNR of about 30 dB
    levels: Levels  # of its emulated device

    def spell(self, address: str) -> str:
        """The address in its one spelling. Raises ValueError, above all if opening it would search a network."""
        return address

    def tx_gain_range_of(self, address: str) -> tuple[float, float] | None:
        """The lowest and highest `tx_gain_db` of the radio at this address, or None if its address does not tell.

        An open radio may give its own in `Identity.details`, as `tx_gain_min_db` and `tx_gain_max_db`.
        """
        return self.tx_gain_range_db

    def cable_tx_gain_of(self, address: str) -> float:
        """The `tx_gain_db` at which to start the radio at this address, on the cabling of `docs/lab.md`."""
        return self.cable_tx_gain_db

    def check_references(self, address: str, clock_source: str, time_source: str) -> None:
        """Raise ValueError, with the key to set, if the address asks for other references than these."""

    def check_rate(self, address: str, sample_rate_hz: int) -> None:
        """Raise ValueError, with the reason, if this radio is known not to sample at this rate."""

    def check_library(self, address: str) -> None:
        """Raise RadioError, with the fix, unless the library can be used. It opens nothing."""

    def open(self, settings: Settings) -> Device:
        """The radio, tuned and silent. Raises RadioError."""
        raise NotImplementedError

    def emulate(self, radio: "Transceiver") -> EmulatedDevice | None:
        """A board around this transceiver, or None if it has none. The air's lock is held."""
        return None

    def identify(self, settings: Settings) -> tuple[str | None, str | None]:
        """The serial and the address by which these settings name a real radio, where they do."""
        return settings.serial, settings.address

    def examine_host(self, radios: list[Settings]) -> list[Finding]:
        """For `doctor`: what these real radios need of this host."""
        return []

    def cautions(self, details: Mapping[str, str | float]) -> list[str]:
        """For `doctor`: what the user should know of a radio that opened with these `Identity.details`."""
        return []

    def warnings(self, stderr: str) -> list[str]:
        """For `doctor`: those in what the library printed."""
        return []
