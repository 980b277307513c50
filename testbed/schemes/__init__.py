"""The table of schemes. To add one, write a function of a type in `interface`, and list it here.

A scheme is `TX/RX`, or one name where both ends must agree.
"""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.schemes.interface import ReceiveScheme, TransmitScheme

BASELINE = "none/none"


@dataclass(frozen=True)
class Transmitter:
    """Functions are named, not imported: checking a scenario should not wait for Numba."""

    function: str
    receiver: str | None = None  # the one that it needs; the scheme then has just this name
    extended: bool = False  # its prefixes are a quarter of a symbol
    filtered: bool = False  # its bursts ring for a quarter of a symbol at both ends
    genie: bool = False  # it is given the true channel, so it runs on the emulator only

    @property
    def tells_windows(self) -> bool:
        """The gNB tells each UE its receive windows."""
        return self.genie and self.receiver is not None


TRANSMIT = {
    "none": Transmitter("plain:transmit"),
    "fixed": Transmitter("fixed:transmit"),
    "alg1": Transmitter("paper:transmit"),
    "alg1-capped": Transmitter("paper:transmit_capped"),
    "alg1-joint": Transmitter("paper:transmit_joint"),
    "optimum": Transmitter("optimum:transmit", genie=True),
    "optimum-joint": Transmitter("optimum:transmit_joint", "optimum:receive", genie=True),
    "etw": Transmitter("fixed:transmit_extended", "plain:receive", extended=True),
    "erw": Transmitter("plain:transmit", "fixed:receive_extended", extended=True),
    "f-ofdm": Transmitter("filtered:transmit", "filtered:receive", filtered=True),
    "nc-ofdm": Transmitter("continuous:transmit", "continuous:receive"),
}
RECEIVE = {
    "none": "plain:receive",
    "fixed": "fixed:receive",
    "alg2": "paper:receive",
}


def transmitter_of(scheme: str) -> str:
    return scheme.partition("/")[0]


def transmit_scheme(name: str) -> "TransmitScheme":
    return resolve_name(f"{__name__}.{TRANSMIT[name].function}")


def receive_scheme(scheme: str) -> "ReceiveScheme":
    """The receiving end of a whole scheme."""
    transmitter, _, receiver = scheme.partition("/")
    return resolve_name(f"{__name__}.{TRANSMIT[transmitter].receiver or RECEIVE[receiver]}")
