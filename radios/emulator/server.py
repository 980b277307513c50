"""The emulator on ZeroMQ. A capture is answered once everyone audible has said what it sends until then."""

from collections.abc import Callable
from dataclasses import dataclass

from radios import wire
from radios.deadline import POLL_MS, Deadline
from radios.emulator import protocol
from radios.emulator.air import Air
from radios.emulator.config import AirConfig
from radios.interface import Burst, RadioError


@dataclass(frozen=True)
class _Listener:
    peer: bytes
    request: protocol.Receive
    deadline: Deadline


class EmulatorServer:
    def __init__(self, config: AirConfig, address: str | None = None) -> None:
        self._air = Air(config)
        self._socket, self.address = wire.listen(address)
        self._listeners: dict[str, _Listener] = {}

    def serve(self, should_stop: Callable[[], bool]) -> None:
        with self._socket:
            while not should_stop():
                if self._socket.poll(POLL_MS):
                    peer, *frames = self._socket.recv_multipart()
                    self._take(peer, frames)
                self._answer_listeners()

    def _reply(self, peer: bytes, reply: protocol.Reply, samples: bytes = b"") -> None:
        self._socket.send_multipart([peer, reply.encode(), samples])

    def _take(self, peer: bytes, frames: list[bytes]) -> None:
        try:
            header, payload = frames
            request = protocol.REQUEST.validate_json(header)
            samples = protocol.unpack(payload)
        except ValueError:
            self._reply(peer, protocol.Refused(reason="the emulator cannot read this radio's messages"))
            return
        try:
            self._air.check_radio(request.radio)
        except RadioError as error:
            self._reply(peer, protocol.Refused(reason=str(error)))
            return

        match request:
            case protocol.Transmit():
                burst = Burst(samples, request.start_sample, request.next_start_sample)
                on_time = self._air.transmit(request.radio, burst)
                self._reply(peer, protocol.Sent(start_sample=request.start_sample, late=not on_time))
            case protocol.Receive():
                self._listeners[request.radio] = _Listener(peer, request, Deadline(request.timeout_s))
            case protocol.Detach():
                self._listeners.pop(request.radio, None)
                self._air.detach(request.radio)

    def _answer_listeners(self) -> None:
        for radio, listener in list(self._listeners.items()):
            start_sample, count = listener.request.start_sample, listener.request.count
            if self._air.awaited(radio, start_sample + count) and not listener.deadline.expired():
                continue
            del self._listeners[radio]
            try:
                capture = self._air.receive(radio, start_sample, count)
            except RadioError as error:
                self._reply(listener.peer, protocol.Refused(reason=str(error)))
            else:
                self._reply(listener.peer, protocol.Received(), protocol.pack(capture.samples))
