"""The radio whose air is the ZeroMQ emulator."""

from radios import wire
from radios.deadline import POLL_MS, Deadline
from radios.emulator import protocol
from radios.interface import Burst, Capture, Fault, Radio, RadioError

# Lets the emulator's own time-out come first: it knows which radio is missing.
_GRACE_S = 2.0


class LoopbackRadio(Radio):
    """An ideal radio: no front end, a shared clock, and no time needed to turn around."""

    def __init__(self, address: str, name: str, timeout_s: float) -> None:
        self._address = address
        self._name = name
        self._timeout_s = timeout_s
        self._socket = wire.connect(address, timeout_s)
        self._was_late: dict[int, bool] = {}

    def transmit(self, burst: Burst) -> None:
        request = protocol.Transmit(
            radio=self._name, start_sample=burst.start_sample, next_start_sample=burst.next_start_sample
        )
        self._send(request, protocol.pack(burst.samples))

    def transmit_faults(self, start_sample: int) -> tuple[Fault, ...]:
        while start_sample not in self._was_late:
            self._next_reply()
        return ("late",) if self._was_late.pop(start_sample) else ()

    def receive(self, start_sample: int, count: int) -> Capture:
        self._send(
            protocol.Receive(
                radio=self._name, start_sample=start_sample, count=count, timeout_s=self._timeout_s
            )
        )
        while (payload := self._next_reply()) is None:
            pass
        return Capture(protocol.unpack(payload), start_sample)

    def close(self) -> None:
        if not self._socket.closed:
            self._send(protocol.Detach(radio=self._name))
            self._socket.close()

    def _send(self, request: protocol.Request, samples: bytes = b"") -> None:
        self._socket.send_multipart([request.encode(), samples])

    def _next_reply(self) -> bytes | None:
        """The samples of the next reply, or None if it is a receipt for a burst."""
        deadline = Deadline(self._timeout_s + _GRACE_S)
        while not self._socket.poll(POLL_MS):
            if deadline.expired():
                raise RadioError(f"{self._name} has no answer from the emulator at {self._address}")
        header, payload = self._socket.recv_multipart()
        reply = protocol.REPLY.validate_json(header)
        if isinstance(reply, protocol.Refused):
            raise RadioError(reply.reason)
        if isinstance(reply, protocol.Sent):
            self._was_late[reply.start_sample] = reply.late
            return None
        return payload
