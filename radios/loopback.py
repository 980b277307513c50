"""The radios whose air is the ZeroMQ emulator."""

import numpy as np

from radios import wire
from radios.deadline import POLL_MS, Deadline
from radios.emulator import protocol
from radios.emulator.bench_radio import BenchRadio
from radios.interface import Burst, Capture, Fault, RadioError, Samples, TimedRadio

# Lets the emulator's own time-out come first: it knows which radio is missing.
_GRACE_S = 2.0
_NOTHING = np.zeros(0, np.complex64)


class Connection:
    """A radio's line to the emulator."""

    def __init__(self, emulator: wire.Endpoint, name: str, timeout_s: float, keys: wire.KeyPair | None = None) -> None:
        self.name = name
        self.timeout_s = timeout_s
        self._address = emulator.address
        self._socket = wire.connect(emulator, keys, timeout_s)

    def send(self, request: protocol.Request, samples: Samples = _NOTHING) -> None:
        self._socket.send_multipart([request.encode(), protocol.pack(samples)])

    def reply(self) -> tuple[protocol.Reply, Samples]:
        deadline = Deadline(self.timeout_s + _GRACE_S)
        while not self._socket.poll(POLL_MS):
            if deadline.expired():
                raise RadioError(f"{self.name} has no answer from the emulator at {self._address}")
        header, payload = self._socket.recv_multipart()
        reply = protocol.REPLY.validate_json(header)
        if isinstance(reply, protocol.Refused):
            raise RadioError(reply.reason)
        return reply, protocol.unpack(payload)

    def close(self, farewell: protocol.Request) -> None:
        if not self._socket.closed:
            self.send(farewell)
            self._socket.close()


class LoopbackRadio(TimedRadio):
    """An ideal radio: no front end, a shared clock, and no time needed to turn around."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._name = connection.name
        self._was_late: dict[int, bool] = {}

    def transmit(self, burst: Burst) -> None:
        times = {"start_sample": burst.start_sample, "next_start_sample": burst.next_start_sample}
        self._connection.send(protocol.Transmit.model_validate({"radio": self._name} | times), burst.samples)

    def transmit_faults(self, start_sample: int) -> tuple[Fault, ...]:
        while start_sample not in self._was_late:
            self._next_samples()
        return ("late",) if self._was_late.pop(start_sample) else ()

    def receive(self, start_sample: int, count: int) -> Capture:
        timeout_s = self._connection.timeout_s
        self._connection.send(
            protocol.Receive(radio=self._name, start_sample=start_sample, count=count, timeout_s=timeout_s)
        )
        while (samples := self._next_samples()) is None:
            pass
        return Capture(samples, start_sample)

    def close(self) -> None:
        self._connection.close(protocol.Detach(radio=self._name))

    def _next_samples(self) -> Samples | None:
        """None if the next reply is a receipt for a burst."""
        reply, samples = self._connection.reply()
        if isinstance(reply, protocol.Sent):
            self._was_late[reply.start_sample] = reply.late
            return None
        return samples


def bench_radio(connection: Connection) -> BenchRadio:
    """The loopback radio with a front end and a clock of its own."""

    def ask(call: protocol.Call, samples: Samples) -> tuple[protocol.Done, Samples]:
        connection.send(call, samples)
        reply, heard = connection.reply()
        assert isinstance(reply, protocol.Done)
        return reply, heard

    return BenchRadio(
        connection.name, ask, lambda: connection.close(protocol.Call(radio=connection.name, action="stop"))
    )
