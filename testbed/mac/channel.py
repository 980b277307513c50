"""The control channel: it joins the gNB to each UE, and to the emulator if there is one.

A schedule is a generator, which yields `Waiting` for as long as a message has not come. A process then sleeps on
its socket, and a run in one process goes on with another node.
"""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Container, Generator, Iterator, MutableMapping
from dataclasses import dataclass
from typing import TypeVar

from testbed.mac.control import ControlMessage, Stamped

_Kind = TypeVar("_Kind", bound=Stamped)
_MOST_KEPT = 10_000  # of one kind from one sender; the oldest goes first


@dataclass(frozen=True)
class Waiting:
    """The message that a schedule cannot go on without."""

    sender: str
    kind: str
    exchange: int


class ControlChannel(ABC):
    """One node's end. Messages to one node arrive in order."""

    def __init__(self, name: str, now_s: Callable[[], float] = time.monotonic) -> None:
        """`now_s` is its host's clock."""
        self.name, self.now_s = name, now_s
        self._inbox: dict[tuple[type, str], dict[int, ControlMessage]] = defaultdict(dict)
        self._outbox: dict[str, list[ControlMessage]] = defaultdict(list)

    @abstractmethod
    def _deliver(self, receiver: str, messages: list[ControlMessage]) -> bool:
        """False if they must be kept, since that node has not connected yet."""

    @abstractmethod
    def collect(self) -> None:
        """`accept` whatever has come, without waiting."""

    def accept(self, sender: str, message: ControlMessage) -> None:
        """Keep a message until it is taken. It replaces one of the same kind, sender and exchange."""
        kept = self._inbox[type(message), sender]
        kept[message.exchange] = message
        if len(kept) > _MOST_KEPT:
            del kept[next(iter(kept))]

    def forget(self, node: str) -> None:
        """It starts afresh, so what it said and was to be told no longer holds."""
        self._outbox.pop(node, None)
        for key in [key for key in self._inbox if key[1] == node]:
            del self._inbox[key]

    def send(self, receiver: str, message: ControlMessage) -> None:
        """It leaves with the next `flush`, or when this node next waits."""
        self._outbox[receiver].append(message)

    def flush(self) -> None:
        """Deliver what has been sent. Messages for a node that has not connected yet are kept."""
        for receiver in list(self._outbox):
            if self._deliver(receiver, self._outbox[receiver]):
                del self._outbox[receiver]

    def until(self, kind: type, sender: str, exchange: int, present: Container[str] | None = None) -> Iterator[Waiting]:
        """Wait until this message has come, or until its sender is no longer among those `present`."""
        if exchange not in self._inbox[kind, sender]:
            self.flush()
            self.collect()
        while exchange not in self._inbox[kind, sender] and (present is None or sender in present):
            yield Waiting(sender, kind.__name__, exchange)
            self.collect()
            self.flush()

    def take(self, kind: type[_Kind], sender: str, until: int | None = None) -> list[_Kind]:
        """Those that have been collected, in order, up to and with the exchange `until`."""
        kept = self._inbox[kind, sender]
        found = [kept.pop(exchange) for exchange in list(kept) if until is None or exchange <= until]
        return [each for each in found if isinstance(each, kind)]

    def receive(self, kind: type[_Kind], sender: str, exchange: int) -> Generator[Waiting, None, _Kind]:
        """Wait for one message, and take it."""
        yield from self.until(kind, sender, exchange)
        message = self._inbox[kind, sender].pop(exchange)
        assert isinstance(message, kind)
        return message


class DirectChannel(ControlChannel):
    """Within one process. All ends share `ends`, which each enters itself in."""

    def __init__(self, name: str, ends: MutableMapping[str, ControlChannel]) -> None:
        super().__init__(name)
        self._ends, ends[name] = ends, self
        self.deliveries = 0

    def _deliver(self, receiver: str, messages: list[ControlMessage]) -> bool:
        self.deliveries += 1
        for message in messages:
            self._ends[receiver].accept(self.name, message)
        return True

    def collect(self) -> None:
        """Messages are accepted as they are sent."""
