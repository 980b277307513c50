"""The emulator on ZeroMQ. On the shared clock, a capture waits until everyone audible has said what it sends."""

from collections import defaultdict, deque
from dataclasses import dataclass

from radios import wire
from radios.deadline import POLL_S, Deadline
from radios.drops import Drops, other_run, why_unreadable
from radios.emulator import protocol
from radios.emulator.own_clocks.air import OwnClocks
from radios.emulator.own_clocks.radio import perform
from radios.emulator.shared_clock.air import SharedClock
from radios.interface import Burst, RadioError, Samples
from radios.links.ends import GRACE_S, LinkServer
from radios.links.machine import Machine
from radios.links.presence import Presence

_MOST_WAITING = 256  # captures, for each radio
_MOST_IN_A_ROW = 8  # requests, before it looks at who can be answered; like work is quicker back to back
_RECEIVED = protocol.Received()


@dataclass(frozen=True)
class _Listener:
    peer: bytes
    start_sample: int
    count: int
    deadline: Deadline


class EmulatorServer:
    """Call `serve` whenever something has come for its server, and at least every `POLL_S`."""

    def __init__(
        self, machine: Machine, server: LinkServer, air: SharedClock | OwnClocks, run: str = "", hub: str | None = None
    ) -> None:
        """It serves only the radios of the run with this id. On the shared clock, none can go on without `hub`."""
        self._machine, self._server, self._run, self._hub = machine, server, run, hub
        self._air = air
        self._listeners: dict[str, deque[_Listener]] = defaultdict(deque)
        self._generations: dict[str, int] = defaultdict(int)
        self._peers: dict[str, bytes] = {}  # of the ideal radios on the air, other than the hub
        self._presence, self._looked_s = Presence(machine, GRACE_S), 0.0
        self.drops = Drops()
        self._received = protocol.Received().encode(run)

    def serve(self) -> None:
        """Answer the radios, without waiting for any."""
        for _ in range(_MOST_IN_A_ROW):
            if (delivery := self._server.receive()) is None:
                break
            self._take(delivery)
        if isinstance(self._air, SharedClock):
            self._unplug_unreachable()
            self._answer_listeners(self._air)

    def plug(self, radio: str, generation: int) -> None:
        """Put a radio back on the air. Whatever its earlier generations still send is refused."""
        if isinstance(self._air, SharedClock):
            self._generations[radio] = generation
            self._air.attach(radio)

    def unplug(self, radio: str) -> None:
        """The radio is silent from now on, and nobody waits for it."""
        leaving = [radio]
        if radio == self._hub and isinstance(self._air, SharedClock):
            leaving += self._air.peers(radio)  # or they would take the silence for bursts that it never got to send
        for name in leaving:
            self._air.detach(name)
            self._peers.pop(name, None)
            for listener in self._listeners.pop(name, ()):
                self._refuse_off_air(listener.peer, name)

    def _unplug_unreachable(self) -> None:
        if self._machine.now_s() >= self._looked_s + POLL_S:
            self._looked_s = self._machine.now_s()
            for radio in self._presence.gone({name: self._server.reachable(at) for name, at in self._peers.items()}):
                self.unplug(radio)

    def _refuse_off_air(self, peer: bytes, radio: str) -> None:
        self._reply(peer, protocol.Refused(reason=f"{radio} has been taken off the air", off_air=True))

    def _reply(self, peer: bytes, reply: protocol.Reply, samples: Samples | None = None) -> None:
        header = self._received if isinstance(reply, protocol.Received) else reply.encode(self._run)
        self._server.send(peer, header, b"" if samples is None else protocol.pack(samples))

    def _take(self, delivery: wire.Delivery) -> None:
        try:
            header, payload = delivery.parts(2)
            request = protocol.REQUEST.validate_json(header)
            samples = protocol.unpack(payload)
        except ValueError as error:
            return self._drop(delivery, None, why_unreadable(error))
        if request.run != self._run:
            return self._drop(delivery, request.radio, other_run(request.run))
        try:
            self._obey(delivery.peer, delivery.key_owner, request, samples)
        except RadioError as error:
            self._drop(delivery, request.radio, str(error))

    def _drop(self, delivery: wire.Delivery, radio: str | None, reason: str) -> None:
        self.drops.add(delivery.sender(radio and radio[:64]), reason)
        self._reply(delivery.peer, protocol.Refused(reason=f"the emulator refused a message: {reason}"))

    def _obey(self, peer: bytes, key_owner: str | None, request: protocol.Request, samples: Samples) -> None:
        if key_owner not in (None, request.radio):
            raise RadioError(f"the key of {key_owner} does not open the radio {request.radio}")
        if isinstance(self._air, OwnClocks) and isinstance(request, protocol.Call):
            return self._reply(peer, *perform(self._air, request, samples))
        if isinstance(self._air, OwnClocks) or isinstance(request, protocol.Call):
            raise RadioError("the radio and the emulator disagree on whether there are front ends")

        air = self._air
        # What a radio had sent before it was given up is late, not malformed.
        if air.is_detached(request.radio) or request.generation != self._generations.get(request.radio, 0):
            return self._refuse_off_air(peer, request.radio)
        air.check_radio(request.radio)
        if self._hub and request.radio != self._hub:
            self._peers[request.radio] = peer
        match request:
            case protocol.Transmit():
                air.transmit(request.radio, Burst(samples, request.start_sample, request.next_start_sample))
            case protocol.Receive() if len(self._listeners[request.radio]) + len(request.later) >= _MOST_WAITING:
                raise RadioError(f"{request.radio} waits for {_MOST_WAITING} captures already")
            case protocol.Receive():
                for span in ((request.start_sample, request.count), *request.later):
                    deadline = self._machine.deadline(request.timeout_s)
                    self._listeners[request.radio].append(_Listener(peer, *span, deadline))
            case protocol.Detach():
                self.unplug(request.radio)

    def _unplug_stalled(self, air: SharedClock) -> None:
        """The hub goes on without the radios for which it has waited in vain, since the fault is not its own."""
        if self._hub and (queue := self._listeners.get(self._hub)):
            awaited = air.awaited(self._hub, queue[0].start_sample + queue[0].count)
            if awaited and queue[0].deadline.expired():
                for radio in awaited:
                    self.unplug(radio)

    def _answer_listeners(self, air: SharedClock) -> None:
        self._unplug_stalled(air)
        for radio, queue in self._listeners.items():
            while queue:
                start_sample, count = queue[0].start_sample, queue[0].count
                # With a hub, a capture that was announced long before may have to outlast another radio's stall.
                if air.awaited(radio, start_sample + count) and (self._hub or not queue[0].deadline.expired()):
                    break
                peer = queue.popleft().peer
                try:
                    self._reply(peer, _RECEIVED, air.receive(radio, start_sample, count).samples)
                except RadioError as error:
                    self._reply(peer, protocol.Refused(reason=str(error)))
