"""The control channel, on links that resend. The gNB serves it, so that no exchange has to wait for the controller."""

from typing import Any

from pydantic import Field

from radios import wire
from radios.drops import Drops, other_run, why_unreadable
from radios.links.ends import ClientLink, LinkServer
from radios.links.machine import Machine
from testbed.cell import GNB
from testbed.mac.channel import ControlChannel
from testbed.mac.control import ControlMessage


class Batch(wire.Message):
    """The control messages of one `flush`, for one node."""

    sender: str = Field(max_length=64)
    generation: int = 0  # the sender's
    messages: list[ControlMessage]


class _End(ControlChannel):
    def __init__(self, machine: Machine, name: str, run: str, drops: Drops) -> None:
        super().__init__(name, machine.now_s)
        self._run, self._drops = run, drops

    def _read(self, frame: bytes) -> Batch:
        if (batch := Batch.model_validate_json(frame)).run != self._run:
            raise ValueError(other_run(batch.run))
        return batch


class GnbEnd(_End):
    """The server. It can reach a node once that node has sent something, and has been admitted in that generation."""

    def __init__(self, machine: Machine, server: LinkServer, run: str, drops: Drops, names: list[str]) -> None:
        """`names` are the nodes that may connect."""
        super().__init__(machine, GNB, run, drops)
        self._server = server
        self._admitted = dict.fromkeys(names, -1)  # each one's generation
        self._links: dict[str, tuple[int, bytes]] = {}  # each one's latest, with its generation

    @property
    def sockets(self) -> list[Any]:
        return self._server.sockets

    def admit(self, node: str, generation: int) -> None:
        """From now on only this generation of that node counts."""
        self._admitted[node] = generation
        self.forget(node)

    def _peer(self, node: str) -> bytes | None:
        generation, peer = self._links.get(node, (None, None))
        return peer if generation == self._admitted[node] else None

    def reaches(self, node: str) -> bool:
        """Whether there is a connection to it now."""
        peer = self._peer(node)
        return peer is not None and self._server.reachable(peer)

    def _deliver(self, receiver: str, messages: list[ControlMessage]) -> bool:
        if peer := self._peer(receiver):
            self._server.send(peer, Batch.model_construct(run=self._run, sender=GNB, messages=messages).encode())
        return peer is not None

    def collect(self) -> None:
        while delivery := self._server.receive():
            try:
                batch = self._read(delivery.parts(1)[0])
                if batch.sender not in self._admitted or delivery.key_owner not in (None, batch.sender):
                    raise ValueError(f"it does not have the key of {batch.sender}")
            except ValueError as error:
                self._drops.add(delivery.sender(), why_unreadable(error))
                continue
            latest, peer = self._links.get(batch.sender, (-1, b""))
            if batch.generation > latest:
                self._server.forget(peer)
                self._links[batch.sender] = batch.generation, delivery.peer
            if delivery.peer == self._peer(batch.sender):
                for message in batch.messages:
                    self.accept(batch.sender, message)


class ClientEnd(_End):
    """A UE's, or the emulator's, in one generation."""

    def __init__(self, machine: Machine, name: str, generation: int, link: ClientLink, run: str, drops: Drops) -> None:
        super().__init__(machine, name, run, drops)
        self.link, self._generation = link, generation
        self._deliver(GNB, [])  # so that the gNB knows where to reach it

    @property
    def sockets(self) -> list[Any]:
        return self.link.sockets

    def _deliver(self, receiver: str, messages: list[ControlMessage]) -> bool:
        batch = Batch.model_construct(run=self._run, sender=self.name, generation=self._generation, messages=messages)
        self.link.send(batch.encode())
        return True

    def collect(self) -> None:
        while parts := self.link.receive():
            try:
                for message in self._read(parts[0]).messages:
                    self.accept(GNB, message)
            except ValueError as error:
                self._drops.add(self.link.address, why_unreadable(error))
