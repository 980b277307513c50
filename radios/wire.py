"""Typed, versioned messages over ZeroMQ: a JSON frame, and for some a frame of samples. Never pickle."""

from typing import Literal

import zmq
from pydantic import BaseModel, ConfigDict

Socket = zmq.Socket[bytes]

MAX_FRAME_BYTES = 1 << 26
_FLUSH_MS = 1000


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    version: Literal[1] = 1

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


def _open(kind: int) -> Socket:
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.maxmsgsize = MAX_FRAME_BYTES
    socket.linger = _FLUSH_MS
    return socket


def listen(address: str | None = None) -> tuple[Socket, str]:
    """A server socket and its address: by default a free port on loopback."""
    socket = _open(zmq.ROUTER)
    socket.bind(address or "tcp://127.0.0.1:*")
    return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(address: str, send_timeout_s: float) -> Socket:
    """A client socket. Its messages wait until the server exists, so either may start first."""
    socket = _open(zmq.DEALER)
    socket.sndtimeo = round(1000 * send_timeout_s)
    socket.connect(address)
    return socket
