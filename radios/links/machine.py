"""All that a link needs of its computer: a clock, sockets and threads. The fault simulator supplies its own."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, Literal, Protocol

import zmq
from zmq.utils.monitor import recv_monitor_message

from radios import wire
from radios.deadline import Deadline

Refusal = Literal["key", "handshake"]

_CONNECT_MS = 1000  # or after an outage TCP would try again only at ever longer intervals
_HANDSHAKE_MS = 5000
_SILENT_HANDSHAKES = 5  # a server with keys hangs up on a client that has the wrong one for it, and says nothing
_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Waitable(Protocol):
    @property
    def sockets(self) -> list[Any]:
        """What `Machine.wait` watches for it."""


class Dialer(Waitable, Protocol):
    """A client's socket. It connects by itself, again and again. What is on its way when a connection breaks is lost.

    The attributes are brought up to date when `receive` finds nothing.
    """

    connected: bool
    connections: int  # so far
    refusal: Refusal | None

    def send(self, frame: bytes) -> None:
        """Without waiting. While there is no connection the frame is kept for the next."""

    def receive(self) -> bytes | None:
        """Without waiting."""

    def close(self) -> None: ...


class Listener(Waitable, Protocol):
    """A server's socket, as `wire.Server` is. Each connection is another peer."""

    def bind(
        self, address: str = wire.LOOPBACK, own: wire.KeyPair | None = None, admitted: dict[str, str] | None = None
    ) -> wire.Endpoint: ...

    def admit(self, key: str, name: str) -> None: ...

    def send(self, peer: bytes, *frames: bytes) -> bool:
        """Without waiting. False if that connection is known to be gone."""

    def waiting(self) -> bool: ...

    def receive(self) -> wire.Delivery: ...

    def close(self) -> None: ...


class _ZmqDialer:
    def __init__(self, server: wire.Endpoint, own: wire.KeyPair | None, silence_s: float) -> None:
        self._socket = socket = wire.client(server, own, 0)
        socket.linger = socket.sndhwm = socket.rcvhwm = 0  # a link bounds what it has under way
        socket.connect_timeout, socket.handshake_ivl = _CONNECT_MS, _HANDSHAKE_MS
        wire.hang_up_on_silence(socket, silence_s)
        self._monitor = socket.get_monitor_socket(_EVENTS)
        self.sockets = [socket, self._monitor]
        self.connected, self.connections, self._failures = False, 0, 0
        self.refusal: Refusal | None = None
        socket.connect(server.address)

    def send(self, frame: bytes) -> None:
        try:
            self._socket.send(frame, zmq.NOBLOCK)
        except zmq.Again:  # only after a refusal, when ZeroMQ has given the server up
            self.connected = False

    def receive(self) -> bytes | None:
        if wire.readable(self._socket):
            return self._socket.recv()
        while wire.readable(self._monitor):
            self._take(recv_monitor_message(self._monitor)["event"])
        return None

    def _take(self, event: int) -> None:
        self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        self.connections += self.connected
        self._failures += event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL and not self.connections
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.refusal = "key"
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or self._failures >= _SILENT_HANDSHAKES:
            self.refusal = "handshake"

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close()


class Machine:
    """This computer, with ZeroMQ."""

    def now_s(self) -> float:
        """A time that never goes back."""
        return time.monotonic()

    def busy_s(self) -> float:
        """The processor time that this process has had."""
        return time.process_time()

    def deadline(self, seconds: float) -> Deadline:
        return Deadline(seconds, self.now_s)

    def wait(self, ends: Iterable[Waitable], seconds: float) -> None:
        """Until something comes for one of them, but no longer than this."""
        if watched := [(socket, zmq.POLLIN) for end in ends for socket in end.sockets]:
            zmq.zmq_poll(watched, round(1000 * seconds))
        else:
            time.sleep(seconds)

    def dial(self, server: wire.Endpoint, own: wire.KeyPair | None, silence_s: float) -> Dialer:
        """It hangs up, and connects again, when the server's process has given no sign of life for `silence_s`."""
        return _ZmqDialer(server, own, silence_s)

    def listen(self, silence_s: float | None = None) -> Listener:
        """Not bound yet. With `silence_s` it hangs up on clients as `dial` does on a server."""
        return wire.Server(silence_s)

    def in_background(self, work: Callable[[], None]) -> Callable[[float], None]:
        """Start a thread. Returns the function that waits for its end, for at most so many seconds."""
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        return thread.join
