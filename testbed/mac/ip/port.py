"""A node's end of users' traffic: a queue, a source and a sink for each UE, and their counts."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from testbed.mac.ip.codel import Codel, Queued
from testbed.mac.ip.routing import Router
from testbed.mac.ip.segments import LONGEST_PACKET, Reassembler, Segmenter, age_s

BACKLOG_PACKETS = 4096  # that a device should hold, and the most that are read from it for one slot


class Device(Protocol):
    def read(self) -> bytes | None:
        """A packet to send, if one is waiting."""

    def write(self, packet: bytes) -> None:
        """Deliver a packet."""


@dataclass(frozen=True)
class Packets:
    """What one node saw of one UE's packets since it last reported."""

    queue_drops: int = 0  # of those that it was to send; the next two are of those that it was to receive
    lost: int = 0
    delivered: tuple[tuple[int, float], ...] = ()  # each one's bytes, and its latency in seconds
    clock_name: str | None = None  # a latency holds only if both ends have the same
    arrivals_s: tuple[float, ...] = ()  # of those delivered, on that clock
    reported_s: float = 0.0  # on that clock too


class Port:
    """Bearers fill their blocks from its `sources`, and hand theirs to its `sinks`. Both are by UE."""

    def __init__(self, addresses: Mapping[str, str], routes: bool, clock: Callable[[], float] = time.monotonic) -> None:
        """For the UEs with these addresses; the gNB's port `routes` among them."""
        self._device: Device | None = None
        self._clock_name: str | None = None
        self._clock = clock
        self._router = Router(addresses) if routes else None
        self._lock = threading.Lock()
        self._queues = {ue: Codel() for ue in addresses}
        self._delivered: dict[str, list[tuple[int, float]]] = {ue: [] for ue in addresses}
        self._arrivals_s: dict[str, list[float]] = {ue: [] for ue in addresses}
        self.sources = {ue: Segmenter(partial(self._next_packet, ue)) for ue in addresses}
        self.sinks = {ue: Reassembler(partial(self._deliver, ue)) for ue in addresses}

    def attach(self, device: Device, clock_name: str | None = None) -> None:
        """Until then it sends only padding, and what it receives is counted and goes nowhere, as in a replay."""
        self._device, self._clock_name = device, clock_name

    def admit(self, most: int = BACKLOG_PACKETS) -> None:
        """Move packets from the device to the queues. Any thread may."""
        with self._lock:
            for _ in range(most):
                if not self._device or not (packet := self._device.read()):
                    return
                for ue in self._router.route(packet) if self._router else self._queues:
                    if len(packet) > LONGEST_PACKET:
                        self._queues[ue].dropped += 1
                    else:
                        self._queues[ue].put(packet, self._clock())

    def _next_packet(self, ue: str) -> Queued | None:
        with self._lock:
            return self._queues[ue].get(self._clock())

    def _deliver(self, ue: str, packet: bytes, entered_s: float) -> None:
        if self._router:
            self._router.learn(ue, packet)
        now_s = self._clock()
        self._delivered[ue].append((len(packet), age_s(entered_s, now_s)))
        self._arrivals_s[ue].append(round(now_s, 4))
        if self._device:
            self._device.write(packet)

    def report(self, ue: str) -> Packets:
        """The counts start again from 0."""
        with self._lock:
            drops, self._queues[ue].dropped = self._queues[ue].dropped, 0
        lost, self.sinks[ue].lost = self.sinks[ue].lost, 0
        delivered, self._delivered[ue] = self._delivered[ue], []
        arrivals_s, self._arrivals_s[ue] = self._arrivals_s[ue], []
        return Packets(drops, lost, tuple(delivered), self._clock_name, tuple(arrivals_s), self._clock())
