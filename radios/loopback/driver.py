"""The loopback radio, which reaches the emulator over ZeroMQ."""

from collections import deque

import numpy as np

from radios import wire
from radios.deadline import POLL_S
from radios.emulator import protocol
from radios.emulator.own_clocks.radio import OwnClockRadio
from radios.interface import Burst, Capture, Fault, RadioError, Samples, TimedRadio
from radios.links.ends import QUICK_SILENCE_S, ClientLink
from radios.links.machine import Machine

# Lets the emulator's own time-out come first: it knows which radio is missing.
_GRACE_S = 2.0
_FAREWELL_S = 0.5
_NOTHING = np.zeros(0, np.complex64)


class OffAir(RadioError):
    """The other ideal radios have gone on without this one. Nothing is wrong with it, but it must be opened again."""


class Connection:
    """A radio's line to the emulator."""

    def __init__(
        self,
        machine: Machine,
        emulator: wire.Endpoint,
        name: str,
        timeout_s: float,
        keys: wire.KeyPair | None = None,
        run: str = "",
    ) -> None:
        self.name = name
        self.timeout_s = timeout_s
        self._machine, self._run = machine, run
        self.link = ClientLink(machine, emulator, keys, QUICK_SILENCE_S)

    def send(self, request: protocol.Request, samples: Samples = _NOTHING) -> None:
        """Queue a request, without waiting for the emulator."""
        self.link.send(request.encode(self._run), protocol.pack(samples))

    def reply(self) -> tuple[protocol.Reply, Samples]:
        """The next reply, with its samples. Raises RadioError if it is a refusal, or none comes in time."""
        deadline = self._machine.deadline(self.timeout_s + _GRACE_S)
        while (parts := self.link.receive(POLL_S)) is None:
            if deadline.expired():
                raise RadioError(f"{self.name} has no answer from the emulator at {self.link.address}")
        header, payload = parts
        reply = protocol.REPLY.validate_json(header)
        if isinstance(reply, protocol.Refused):
            raise OffAir(reply.reason) if reply.off_air else RadioError(reply.reason)
        return reply, protocol.unpack(payload)

    def close(self, farewell: protocol.Request) -> None:
        if not self.link.closed:
            try:
                self.send(farewell)
                self.link.settle(_FAREWELL_S)
            finally:
                self.link.close()


class LoopbackRadio(TimedRadio):
    """An ideal radio: no front end, a shared clock, and no time needed to turn around."""

    def __init__(self, connection: Connection, generation: int = 0) -> None:
        """`generation` is the one with which the emulator has put this radio on the air."""
        self._connection, self._generation = connection, generation
        self._name = connection.name
        self._silent_until = 0  # as it has promised the emulator, so it knows a late burst without asking
        self._late: set[int] = set()
        self._expected: deque[tuple[int, int]] = deque()
        self._unsent: list[tuple[int, int]] = []

    def transmit(self, burst: Burst) -> None:
        if burst.start_sample < self._silent_until:
            self._late.add(burst.start_sample)
        self._silent_until = max(self._silent_until, burst.start_sample + len(burst.samples), burst.next_start_sample)
        request = protocol.Transmit(
            radio=self._name,
            generation=self._generation,
            start_sample=burst.start_sample,
            next_start_sample=burst.next_start_sample,
        )
        self._connection.send(request, burst.samples)

    def transmit_faults(self, start_sample: int) -> tuple[Fault, ...]:
        late = start_sample in self._late
        self._late.discard(start_sample)
        return ("late",) if late else ()

    def expect(self, start_sample: int, count: int) -> None:
        self._expected.append((start_sample, count))
        self._unsent.append((start_sample, count))

    def _announce(self) -> None:
        """All captures that have been expected since the last time, in one message."""
        (start_sample, count), *later = self._unsent
        self._unsent, timeout_s = [], self._connection.timeout_s
        self._connection.send(
            protocol.Receive(
                radio=self._name,
                generation=self._generation,
                start_sample=start_sample,
                count=count,
                timeout_s=timeout_s,
                later=tuple(later),
            )
        )

    def receive(self, start_sample: int, count: int) -> Capture:
        if not self._expected:
            self.expect(start_sample, count)
        if self._expected.popleft() != (start_sample, count):
            raise ValueError("captures must be received in the order in which they were announced")
        if self._unsent:
            self._announce()
        return Capture(self._connection.reply()[1], start_sample)

    def close(self) -> None:
        self._connection.close(protocol.Detach(radio=self._name, generation=self._generation))


def own_clock_radio(connection: Connection) -> OwnClockRadio:
    """The loopback radio with a front end and a clock of its own."""

    def ask(call: protocol.Call, samples: Samples) -> tuple[protocol.Done, Samples]:
        connection.send(call, samples)
        reply, heard = connection.reply()
        assert isinstance(reply, protocol.Done)
        return reply, heard

    return OwnClockRadio(
        connection.name, ask, lambda: connection.close(protocol.Call(radio=connection.name, action="stop"))
    )
