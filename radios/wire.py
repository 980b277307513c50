"""Typed, versioned messages over ZeroMQ: a JSON frame, and for some a frame of samples. Never pickle.

These sockets key transmitters, so off loopback they take CURVE keys, and only known ones.
"""

import ipaddress
import re
import secrets
import sys
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import zmq
from pydantic import BaseModel, ConfigDict, Field

from radios.interface import RadioError

Socket = zmq.Socket[bytes]

MAX_FRAME_BYTES = 1 << 26
_CUT_OFF_BYTES = 4 * MAX_FRAME_BYTES  # past this ZeroMQ hangs up on the sender, unseen, rather than hold the frame
LOOPBACK = "tcp://127.0.0.1:*"
_FLUSH_MS = 1000
_HEAD_BYTES = 64
_QUEUED = 20_000  # frames for one client: more than a link has under way
_PING_MS = 250
_MORE = int(zmq.SNDMORE | zmq.NOBLOCK)


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_bytes="base64", val_json_bytes="base64")

    version: Literal[1] = 1
    # The run's id. A port is soon reused, and ZeroMQ reconnects to whoever has it. Empty until a node has been told.
    run: str = Field(default="", max_length=32)

    def encode(self, run: str = "") -> bytes:
        """As JSON, marked with a run's id if one is given."""
        return (self.model_copy(update={"run": run}) if run else self).model_dump_json().encode()


def new_run_id() -> str:
    return secrets.token_hex(6)


@dataclass(frozen=True)
class Delivery:
    """One message as a server received it."""

    peer: bytes  # whom to answer
    host: str  # its IP address
    key_owner: str | None  # the name that its key belongs to, if it came with one
    frames: list[bytes] | None  # None if it was oversized
    head: bytes  # its first bytes, even then

    def parts(self, count: int) -> list[bytes]:
        """The frames, or ValueError unless there are that many."""
        if self.frames is None:
            raise ValueError(f"it is larger than {MAX_FRAME_BYTES >> 20} MiB")
        if len(self.frames) != count:
            raise ValueError(f"its number of frames is {len(self.frames)}, not {count}")
        return self.frames

    def sender(self, claimed: str | None = None) -> str:
        """Who sent it, for a log. `claimed` is what the message itself says."""
        return f"{claimed or self.key_owner or 'a process'} at {self.host}"


@dataclass(frozen=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(*(key.decode() for key in zmq.curve_keypair()))


@dataclass(frozen=True)
class Endpoint:
    """A server, and its public key if it asks for keys."""

    address: str
    key: str | None = None


def spell_address(text: str, any_port: bool = False) -> str:
    """
    >>> spell_address("localhost:5600"), spell_address("tcp://*:5600"), spell_address("lab", any_port=True)
    ('tcp://127.0.0.1:5600', 'tcp://0.0.0.0:5600', 'tcp://lab:*')
    """
    found = re.fullmatch(r"(?:tcp://)?([\w.-]+|\*)(?::(\d{1,5}))?", text.strip(), re.ASCII)
    if not found or not (0 < int(found[2]) < 65536 if found[2] else any_port):
        raise ValueError(f"{text!r} is not an address; write HOST:PORT, with a name or an IPv4 address")
    host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(found[1].lower(), found[1])
    return f"tcp://{host}:{found[2] or '*'}"


def host_of(address: str) -> str:
    """That of `tcp://HOST:PORT`."""
    return address.removeprefix("tcp://").rpartition(":")[0]


def port_of(address: str) -> int:
    """That of `tcp://HOST:PORT`."""
    return int(address.rpartition(":")[2])


def is_loopback(address: str) -> bool:
    """Whether its host is a numeric loopback address."""
    try:
        return ipaddress.ip_address(host_of(address)).is_loopback
    except ValueError:
        return False


def require_keys(address: str, keyed: bool) -> None:
    """Raise RadioError for an address off loopback that has no keys."""
    if not keyed and not is_loopback(address):
        raise RadioError(f"{address} is not on loopback, so it needs keys: make them with `testbed keygen`")


def _open(context: zmq.Context[Any], kind: int) -> Socket:
    socket: Socket = context.socket(kind)
    socket.maxmsgsize = _CUT_OFF_BYTES
    socket.linger = _FLUSH_MS
    return socket


def readable(socket: Socket) -> bool:
    """Whether a message waits. It is far quicker than a poll."""
    return bool(int(socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN)


def hang_up_on_silence(socket: Socket, seconds: float) -> None:
    """ZeroMQ's own thread asks and answers, so a peer that is busy keeps its connection, and a frozen one does not."""
    socket.heartbeat_ivl, socket.heartbeat_timeout = _PING_MS, round(1000 * seconds)


class Server:
    """A socket that many clients talk to. Bind any open addresses first, and then one with keys."""

    def __init__(self, silence_s: float | None = None) -> None:
        """With `silence_s` it hangs up on a client that gives no sign of life for so long."""
        self._context = zmq.Context[Any]()  # its own, since a context has one authenticator
        self.socket = _open(self._context, zmq.ROUTER)
        self.socket.sndhwm, self.socket.router_mandatory = _QUEUED, True
        self.socket.tcp_keepalive = 1  # or a connection that an outage cut would be kept for ever
        if silence_s:
            hang_up_on_silence(self.socket, silence_s)
        self.sockets = [self.socket]
        self._admitted: dict[str, str] = {}
        self._refused: set[bytes] = set()
        self._authenticator: Any = None

    def bind(
        self, address: str = LOOPBACK, own: KeyPair | None = None, admitted: dict[str, str] | None = None
    ) -> Endpoint:
        """`admitted` gives the name for each public key that may come in."""
        require_keys(address, own is not None)
        if own:
            from zmq.auth.thread import ThreadAuthenticator

            self._admitted = dict(admitted or {})
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=self)
            self.socket.curve_secretkey, self.socket.curve_server = own.secret.encode(), True
        try:
            self.socket.bind(address)
        except zmq.ZMQError as error:
            raise RadioError(f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}") from None
        return Endpoint(self.socket.getsockopt_string(zmq.LAST_ENDPOINT), own.public if own else None)

    def admit(self, key: str, name: str) -> None:
        """In place of that name's earlier key."""
        self._admitted = {each: owner for each, owner in self._admitted.items() if owner != name} | {key: name}

    def callback(self, _domain: str, key: bytes) -> bool:
        """The authenticator's question."""
        admitted = key.decode() in self._admitted
        if not admitted and key not in self._refused and len(self._refused) < 100:
            self._refused.add(key)
            print(f"refused a connection with the unknown key {key.decode()}", file=sys.stderr)
        return admitted

    def send(self, peer: bytes, *frames: bytes) -> bool:
        """Without waiting. False if that connection is gone, or its client has long stopped reading."""
        try:
            for frame in (peer, *frames[:-1]):
                self.socket.send(frame, _MORE)
            self.socket.send(frames[-1])
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True

    def receive(self) -> Delivery:
        """The next message. Ask `waiting` first."""
        parts = [self.socket.recv(copy=False)]
        while parts[-1].more:
            parts.append(self.socket.recv(copy=False))
        peer, *frames = parts

        def told(name: str) -> str:
            try:
                return str(parts[-1].get(name))
            except zmq.ZMQError:
                return ""

        kept = [frame.bytes for frame in frames] if sum(map(len, frames)) <= MAX_FRAME_BYTES else None
        owner = self._admitted.get(told("User-Id")) if self._admitted else None
        head = bytes(frames[0].buffer[:_HEAD_BYTES])
        return Delivery(peer.bytes, told("Peer-Address") or "an unknown address", owner, kept, head)

    def waiting(self) -> bool:
        """Whether a message can be received."""
        return readable(self.socket)

    def close(self) -> None:
        self.socket.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def client(server: Endpoint, own: KeyPair | None, send_timeout_s: float) -> Socket:
    """Not yet connected, so that a monitor can be attached first."""
    require_keys(server.address, bool(server.key and own))
    socket = _open(zmq.Context.instance(), zmq.DEALER)
    socket.sndtimeo = round(1000 * send_timeout_s)
    if server.key and own:
        socket.curve_serverkey = server.key.encode()
        socket.curve_publickey, socket.curve_secretkey = own.public.encode(), own.secret.encode()
    return socket


def connect(server: Endpoint, own: KeyPair | None, send_timeout_s: float) -> Socket:
    """Its messages wait until the server exists, so either may start first."""
    socket = client(server, own, send_timeout_s)
    socket.connect(server.address)
    return socket
