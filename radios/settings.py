"""Which radio to open, and how to set it up."""

from dataclasses import dataclass

from radios.interface import RadioError

LOOPBACK = "loopback"
EMULATED = "emulated"  # the address of any other kind's emulated device
SOURCES = ("internal", "external", "gpsdo")


@dataclass(frozen=True)
class Settings:
    """`docs/scenarios.md` describes each, as a key of the carrier or of a node."""

    radio: str
    frequency_hz: float
    sample_rate_hz: int
    tx_gain_db: float | None = None  # without it, the transmitter is never tuned or powered
    rx_gain_db: float | None = None
    serial: str | None = None
    clock_source: str = "internal"
    time_source: str = "internal"
    rx_antenna: str | None = None
    tx_lead_in_us: float = 100.0  # of zeros before a timed burst, while the switch and amplifier settle
    rf_channel: int = 0  # of a radio that has several

    @property
    def address(self) -> str:
        return self.radio.partition(":")[2]

    def check(self, what: str, wanted: float, actual: float, tolerance: float, hint: str = "") -> None:
        """Raise RadioError unless a setting reads back as it was written: devices round, clip or ignore in silence."""
        if not abs(actual - wanted) <= tolerance:
            raise RadioError(f"{self.radio} set its {what} to {actual:.10g} in place of {wanted:.10g}{hint}")

    def check_serial(self, actual: str) -> None:
        """Raise RadioError if another radio than the one named has answered."""
        if self.serial is not None and self.serial.lower() != actual.lower():
            raise RadioError(f"{self.radio} has serial {actual}, not {self.serial}: its address may have changed")

    def check_may_transmit(self) -> None:
        """Raise RadioError without a transmit gain."""
        if self.tx_gain_db is None:
            raise RadioError(f"{self.radio} may not transmit: it has no tx_gain_db")


def is_emulated(radio: str) -> bool:
    """Whether a scenario that names this radio gets an emulated one."""
    return radio == LOOPBACK or radio.partition(":")[2] == EMULATED
