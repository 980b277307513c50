"""The table of schemes. To add one, write a function or a class of a type in `interface`, and give it a line here.

A scheme is `TX/RX`, or one name where both ends must agree. Schemes from other packages join the same two tables.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import EntryPoint
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

from testbed.schemes import plugins

if TYPE_CHECKING:
    from testbed.schemes.interface import ReceiveScheme, TransmitScheme

BASELINE = "none/none"
ALONE = "alone"  # the ceiling: plain CP-OFDM to one UE at a time


@dataclass(frozen=True)
class End:
    """One end of a scheme. Functions are named, not imported: checking a scenario should not wait for Numba."""

    function: str  # "module:name" in this package
    plugin: EntryPoint | None = None  # another package's code, which `function` then adapts
    rivals: tuple[str, ...] = ()  # further packages that define the same name
    words: str | None = None  # for a newcomer, where its name is not enough

    def start(self) -> Any:
        """The function, or a new instance of the class, since a scheme may remember earlier slots."""
        found = resolve_name(f"{__name__}.{self.function}")
        return found(self) if self.plugin else found() if isinstance(found, type) else found


@dataclass(frozen=True)
class Transmitter(End):
    """A transmitting end, and what the cell must know of it."""

    receiver: End | None = None  # the one that it needs; the scheme then has just this name
    extended: bool = False  # its prefixes are a quarter of a symbol
    rings_symbols: float = 0.0  # see `overhang_symbols`
    follows_receiver: bool = False  # it shapes its bursts for the receiver that it is paired with
    genie: bool = False  # it is given the true channel, so it runs on the emulator only

    @cached_property
    def overhang_symbols(self) -> float:
        """How long its bursts ring at each end, in symbols of the cell's reference numerology."""
        return plugins.overhang_symbols(self.plugin) if self.plugin else self.rings_symbols

    @property
    def tells_windows(self) -> bool:
        """The gNB tells each UE its receive windows."""
        return self.genie and self.receiver is not None


TRANSMIT = {
    "none": Transmitter("plain:transmit", words="no windows"),
    "fixed": Transmitter("fixed:transmit", words="fixed windows"),
    "alg1": Transmitter("paper:transmit", words="Algorithm 1"),
    "alg1-capped": Transmitter("paper:transmit_capped"),
    "alg1-joint": Transmitter("paper:transmit_joint"),
    "search": Transmitter("search:Search", follows_receiver=True, words="searched windows"),
    "optimum": Transmitter("optimum:transmit", genie=True),
    "optimum-joint": Transmitter("optimum:transmit_joint", receiver=End("optimum:receive"), genie=True),
    "etw": Transmitter("fixed:transmit_extended", receiver=End("plain:receive"), extended=True),
    "erw": Transmitter("plain:transmit", receiver=End("fixed:receive_extended"), extended=True),
    "f-ofdm": Transmitter("filtered:transmit", receiver=End("filtered:receive"), rings_symbols=0.25),
    "nc-ofdm": Transmitter("continuous:transmit", receiver=End("continuous:receive")),
    ALONE: Transmitter("plain:transmit", receiver=End("plain:receive"), words="the ceiling: no neighbour sends"),
}
RECEIVE = {
    "none": End("plain:receive", words="no windows"),
    "fixed": End("fixed:receive", words="fixed windows"),
    "alg2": End("paper:receive", words="Algorithm 2"),
    "learned": End("learned:Learned", words="learned windows"),
}

_End = TypeVar("_End", bound=End)


def _join(table: dict[str, _End], name: str, new: _End) -> None:
    """A name that is taken is refused only by a scenario that uses it."""
    old = table.setdefault(name, new)
    if old is not new:
        table[name] = replace(old, rivals=(plugins.package(new.plugin), *old.rivals))


def register(part: EntryPoint) -> None:
    """Add an end from another package to its table."""
    if part.group == plugins.TRANSMIT_GROUP:
        _join(TRANSMIT, part.name, Transmitter("outside:Transmitter", part))
    elif part.group == plugins.RECEIVE_GROUP:
        _join(RECEIVE, part.name, End("outside:Receiver", part))


for _part in plugins.installed():
    register(_part)


def outside_parts(scheme: str) -> list[EntryPoint]:
    """The ends of a scheme that other packages provide. A name that two have taken is a ValueError."""
    ends = transmitter(scheme), _receiver(scheme)
    for name, end in zip(scheme.split("/"), ends, strict=False):
        if end.rivals:
            owners = " and ".join([*end.rivals, plugins.package(end.plugin)])
            raise ValueError(f"has {name}, a name that {owners} both define: rename or uninstall one")
    return [end.plugin for end in ends if end.plugin]


def transmitter_of(scheme: str) -> str:
    """The name of a scheme's transmitting end."""
    return scheme.partition("/")[0]


def transmitter(scheme: str) -> Transmitter:
    """The descriptor of a scheme's transmitting end."""
    return TRANSMIT[transmitter_of(scheme)]


def _receiver(scheme: str) -> End:
    return transmitter(scheme).receiver or RECEIVE[scheme.partition("/")[2]]


def in_words(scheme: str) -> str:
    """
    >>> in_words("none/none"), in_words("alg1/alg2")
    ('no windows', 'gNB: Algorithm 1; UEs: Algorithm 2')
    """
    sender, _, receiver = scheme.partition("/")
    sent = transmitter(scheme).words or sender
    heard = (RECEIVE[receiver].words or receiver) if receiver else sent
    return sent if sent == heard else f"gNB: {sent}; UEs: {heard}"


def transmit_scheme(turn: str) -> "TransmitScheme":
    """A new transmitting end."""
    return transmitter(turn).start()


def receive_scheme(scheme: str) -> "ReceiveScheme":
    """A new receiving end of a whole scheme."""
    return _receiver(scheme).start()
