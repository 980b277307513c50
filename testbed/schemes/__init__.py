"""The table of schemes. A scheme is `TX/RX`; to add either half, write a function and list it here."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.schemes.interface import ReceiveScheme, TransmitScheme

BASELINE = "none/none"

# Named, not imported: checking a scenario should not wait for Numba.
TRANSMIT = {
    "none": "testbed.schemes.plain:transmit",
    "alg1": "testbed.schemes.paper:transmit",
    "alg1-capped": "testbed.schemes.paper:transmit_capped",
}
RECEIVE = {
    "none": "testbed.schemes.plain:receive",
    "alg2": "testbed.schemes.paper:receive",
}


def transmit_scheme(name: str) -> "TransmitScheme":
    return resolve_name(TRANSMIT[name])


def receive_scheme(name: str) -> "ReceiveScheme":
    return resolve_name(RECEIVE[name])
