"""ZeroMQ over TCP, as far as the links depend on it. The tests with real sockets hold it to that.

A connection delivers in order. It loses what is on its way when it breaks, and a client then connects again. An end
that asks for signs of life hangs up when none come, as when the network is down or the other process is frozen.
"""

import itertools
import random
from collections import deque
from collections.abc import Callable
from typing import Any

from radios import wire
from radios.interface import RadioError
from radios.links.machine import Refusal
from testbed.simulator.scheduler import Process, Scheduler, Task

_TICK_S = 0.1  # also ZeroMQ's pause before it connects again
_LATENCY_S = 1e-4, 2e-3


class _Socket:
    def __init__(self, network: "Network", process: Process, silence_s: float | None) -> None:
        self.network, self.process, self.silence_s = network, process, silence_s
        self.sockets: list[Any] = [self]
        self.waiter: Task | None = None
        self.closed = False
        process.at_exit.append(self.close)

    def stir(self) -> None:
        if self.waiter:
            self.network.scheduler.wake(self.waiter)

    def close(self) -> None:
        self.closed = True


class Listener(_Socket):
    """As `wire.Server`."""

    def __init__(self, network: "Network", process: Process, silence_s: float | None) -> None:
        super().__init__(network, process, silence_s)
        self.inbox: deque[wire.Delivery] = deque()
        self.connections: dict[bytes, Connection] = {}  # by peer, those that it believes to be up
        self.admitted: dict[str, str] = {}

    def bind(
        self, address: str = wire.LOOPBACK, own: wire.KeyPair | None = None, admitted: dict[str, str] | None = None
    ) -> wire.Endpoint:
        if address.endswith(":*"):
            address = f"{address[:-1]}{next(self.network.ports)}"
        if address in self.network.bound and not self.network.bound[address][0].closed:
            raise RadioError(f"cannot listen on {address}: Address already in use")
        self.admitted |= admitted or {}
        self.network.bound[address] = self, own.public if own else None
        return wire.Endpoint(address, own.public if own else None)

    def admit(self, key: str, name: str) -> None:
        self.admitted = {each: owner for each, owner in self.admitted.items() if owner != name} | {key: name}

    def send(self, peer: bytes, *frames: bytes) -> bool:
        if connection := self.connections.get(peer):
            connection.carry(frames[0], to_server=False)
        return connection is not None

    def waiting(self) -> bool:
        return bool(self.inbox)

    def receive(self) -> wire.Delivery:
        return self.inbox.popleft()


class Dialer(_Socket):
    """As `machine.Dialer` describes it."""

    def __init__(
        self, network: "Network", process: Process, server: wire.Endpoint, own: wire.KeyPair | None, silence_s: float
    ) -> None:
        super().__init__(network, process, silence_s)
        self.server, self.key = server, own.public if own else None
        self.inbox: deque[bytes] = deque()
        self.changes: deque[bool] = deque()  # connections that were made or lost, and that it has yet to notice
        self.connection: Connection | None = None  # the one that it believes to be up
        self.queued: list[bytes] = []
        self.connected, self.connections = False, 0
        self.refusal: Refusal | None = None
        network.dialers.append(self)
        network.scheduler.after(_LATENCY_S[1], lambda: network.connect(self))

    def send(self, frame: bytes) -> None:
        if self.connection:
            self.connection.carry(frame, to_server=True)
        else:
            self.queued.append(frame)

    def waiting(self) -> bool:
        return bool(self.inbox or self.changes)

    def receive(self) -> bytes | None:
        if self.inbox:
            return self.inbox.popleft()
        while self.changes:
            self.connected = self.changes.popleft()
            self.connections += self.connected
        return None


class Connection:
    def __init__(self, network: "Network", dialer: Dialer, listener: Listener, key_owner: str | None) -> None:
        self._network, self.dialer, self.listener, self._key_owner = network, dialer, listener, key_owner
        self._peer = b"\0" + next(network.peers).to_bytes(4)
        self._latency_s = network.rng.uniform(*_LATENCY_S)
        self._under_way: deque[tuple[bytes, bool]] = deque()
        self._alive_s = network.scheduler.now_s  # when signs of life last passed
        self.stuck = False  # nothing passes on this connection, though a new one would work
        dialer.connection = listener.connections[self._peer] = self
        dialer.changes.append(True)
        dialer.stir()

    @property
    def _blocked(self) -> bool:
        return self.stuck or self._network.blocks(self.dialer.process, self.listener.process)

    @property
    def _ends(self) -> tuple[bool, bool]:
        """Whether the client, and the server, believe it to be up."""
        return self.dialer.connection is self, self._peer in self.listener.connections

    def carry(self, frame: bytes, to_server: bool) -> None:
        self._network.scheduler.check_alive()
        self._under_way.append((self._network.tamper(self, frame) if to_server else frame, to_server))
        self._network.scheduler.after(self._latency_s, self._deliver_one)

    def _deliver_one(self) -> None:
        if self._blocked or not self._under_way:
            return
        frame, to_server = self._under_way.popleft()
        if to_server and self._ends[1]:
            host = self.dialer.process.host
            self.listener.inbox.append(wire.Delivery(self._peer, host, self._key_owner, [frame], frame[:64]))
            self.listener.stir()
        elif not to_server and self._ends[0]:
            self.dialer.inbox.append(frame)
            self.dialer.stir()

    def hang_up(self, client: bool = True, server: bool = True) -> None:
        """These ends give it up, and what is on its way is lost."""
        self._under_way.clear()
        if client and self._ends[0]:
            self.dialer.connection = None
            self.dialer.changes.append(False)
            self.dialer.stir()
        if server:
            self.listener.connections.pop(self._peer, None)

    def tick(self) -> bool:
        """Returns whether either end still believes it to be up."""
        now_s, ends = self._network.scheduler.now_s, (self.dialer, self.listener)
        while self._under_way and not self._blocked:  # what an outage held up
            self._deliver_one()
        if not (self._blocked or any(end.process.frozen for end in ends)):
            self._alive_s = now_s
        client, server = (
            end.closed or (not end.process.frozen and now_s > self._alive_s + (end.silence_s or float("inf")))
            for end in ends
        )
        if client or server:
            self.hang_up(client, server)
        if not all(self._ends) and not self._blocked:  # the other end learns of it
            self.hang_up()
        return any(self._ends)


class Network:
    """Processes on one host always reach each other. `down` holds the hosts that reach no other."""

    def __init__(self, scheduler: Scheduler, rng: random.Random) -> None:
        self.scheduler, self.rng = scheduler, rng
        self.bound: dict[str, tuple[Listener, str | None]] = {}  # by address, each with its key
        self.dialers: list[Dialer] = []
        self.connections: list[Connection] = []
        self.ports, self.peers = itertools.count(40_000), itertools.count()
        self.down: list[str] = []
        self.parted: list[set[str]] = []  # pairs of nodes between which nothing passes, on any hosts
        self.filters: list[Callable[[Connection, bytes], bytes]] = []  # each is given every frame for a server
        scheduler.after(_TICK_S, self._tick)

    def blocks(self, one: Process, other: Process) -> bool:
        apart = one.host != other.host and (one.host in self.down or other.host in self.down)
        return apart or {one.name, other.name} in self.parted

    def tamper(self, connection: Connection, frame: bytes) -> bytes:
        for each in self.filters:
            frame = each(connection, frame)
        return frame

    def listener_at(self, address: str) -> Listener | None:
        listener, _ = self.bound.get(address, (None, None))
        return listener if listener and not listener.closed else None

    def connect(self, dialer: Dialer) -> None:
        listener = self.listener_at(dialer.server.address)
        if dialer.closed or dialer.connection or dialer.refusal or listener is None:
            return
        if self.blocks(dialer.process, listener.process) or dialer.process.frozen or listener.process.frozen:
            return
        key = self.bound[dialer.server.address][1]
        if key != dialer.server.key:
            return
        if key and dialer.key not in listener.admitted:
            dialer.refusal = "key"
            return
        connection = Connection(self, dialer, listener, listener.admitted[dialer.key or ""] if key else None)
        self.connections.append(connection)
        queued, dialer.queued = dialer.queued, []
        for frame in queued:
            connection.carry(frame, to_server=True)

    def _tick(self) -> None:
        self.dialers = [dialer for dialer in self.dialers if not dialer.closed]
        for dialer in self.dialers:
            self.connect(dialer)
        self.connections = [connection for connection in self.connections if connection.tick()]
        self.scheduler.after(_TICK_S, self._tick)
