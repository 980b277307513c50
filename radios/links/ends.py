"""The two ends of a link, each a `Resender` on a socket. Both act only while they are called, so call them often."""

import secrets
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, Self

from radios import wire
from radios.deadline import POLL_S
from radios.links.machine import Listener, Machine
from radios.links.resend import Resender, header_of, parts_of

QUICK_SILENCE_S = 1.0  # without a sign of life, after which a connection that others wait for is given up
GRACE_S = 0.75  # for such a connection to be made again, before the others go on without its node
_MOST_LINKS = 1024


class ClientLink:
    """Messages wait until the server exists, so either end may start first."""

    def __init__(self, machine: Machine, server: wire.Endpoint, own: wire.KeyPair | None, silence_s: float) -> None:
        """`silence_s` is as for `Machine.dial`."""
        self._machine, self.address = machine, server.address
        self._dialer = machine.dial(server, own, silence_s)
        self.resender = Resender(secrets.token_bytes(8))
        self._inbox: deque[list[bytes]] = deque()
        self.closed = False

    @property
    def sockets(self) -> list[Any]:
        return self._dialer.sockets

    @property
    def connected(self) -> bool:
        """As of the last `tend`."""
        return self._dialer.connected and not self.resender.full

    def _put(self, frames: list[bytes]) -> None:
        for frame in frames:
            self._dialer.send(frame)

    def send(self, *parts: bytes) -> None:
        """One message, without waiting."""
        self._put(self.resender.send(parts))

    def tend(self) -> None:
        """Take in what has come, and resend if the connection is a new one."""
        if self.closed:
            return
        while (frame := self._dialer.receive()) is not None:
            if (header := header_of(frame)) and header.link == self.resender.link:
                is_next, answers = self.resender.take(header, len(frame))
                self._put(answers)
                if is_next:
                    self._inbox.append(parts_of(frame))
        if self._dialer.connections > self.resender.reconnections + 1:
            self.resender.reconnections = self._dialer.connections - 1
            self._put(self.resender.resend())

    def receive(self, wait_s: float = 0.0) -> list[bytes] | None:
        """The parts of the next message. It may return None before that time is up."""
        if not self._inbox:
            self.tend()
        if not self._inbox and wait_s:
            self._machine.wait([self], wait_s)
            self.tend()
        return self._inbox.popleft() if self._inbox else None

    def await_connection(self, seconds: float) -> bool:
        """False if there is none after so long."""
        deadline = self._machine.deadline(seconds)
        self.tend()
        while not (self.connected or deadline.expired()):
            self._machine.wait([self], POLL_S)
            self.tend()
        return self.connected

    def settle(self, seconds: float) -> None:
        """Wait until all that was sent has arrived, but no longer than this."""
        deadline = self._machine.deadline(seconds)
        self._put(self.resender.resend())  # a signal may have come between numbering a message and sending it
        while not (self.resender.settled or deadline.expired()):
            self._put([self.resender.acknowledgement(asks=True)])
            self._machine.wait([self], POLL_S)
            self.tend()

    def close(self) -> None:
        """What has not arrived yet is discarded."""
        self.closed = True
        self._dialer.close()


@dataclass
class _Client:
    resender: Resender
    peer: bytes  # its latest connection
    key_owner: str | None


class LinkServer:
    """The server's end of many links. A delivery's `peer` names the link, whichever connection it came on.

    Frames that belong to no link pass through as they are, and so do the answers to them.
    """

    def __init__(self, listener: Listener) -> None:
        self.listener = listener
        self._clients: dict[bytes, _Client] = {}  # the one that was heard longest ago comes first

    @property
    def sockets(self) -> list[Any]:
        return self.listener.sockets

    def _put(self, client: _Client, frames: list[bytes]) -> None:
        for frame in frames:
            self.listener.send(client.peer, frame)

    def send(self, peer: bytes, *parts: bytes) -> None:
        """One message, without waiting."""
        if client := self._clients.get(peer):
            self._put(client, client.resender.send(parts))
        else:
            self.listener.send(peer, *parts)

    def reachable(self, peer: bytes) -> bool:
        """Whether this link has a connection now. Asking costs a frame."""
        client = self._clients.get(peer)
        if client is None or client.resender.full:
            return False
        return self.listener.send(client.peer, client.resender.acknowledgement())

    def forget(self, peer: bytes) -> None:
        """This link is given up, with all that it had yet to deliver."""
        self._clients.pop(peer, None)

    def receive(self) -> wire.Delivery | None:
        """The next message, without waiting."""
        while self.listener.waiting():
            delivery = self.listener.receive()
            if (header := header_of(delivery.head)) is None:
                return delivery
            client = self._clients.get(header.link) or _Client(Resender(header.link), delivery.peer, delivery.key_owner)
            if client.key_owner != delivery.key_owner:
                continue
            self._clients.pop(header.link, None)
            self._clients[header.link] = client
            if len(self._clients) > _MOST_LINKS:
                self.forget(next(iter(self._clients)))
            frame = delivery.frames[0] if delivery.frames else b""
            is_next, answers = client.resender.take(header, len(frame))
            if header.reconnections > client.resender.reconnections:
                client.resender.reconnections, client.peer = header.reconnections, delivery.peer
                answers = client.resender.resend()
            self._put(client, answers)
            if is_next:
                return replace(delivery, peer=header.link, frames=delivery.frames and parts_of(frame))
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.listener.close()
