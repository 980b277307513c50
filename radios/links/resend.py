"""One end of a link: numbered messages, acknowledgements and resending. It touches no socket and no clock.

TCP loses nothing while a connection lasts, so there are no timers. Both ends send again all that is unacknowledged
whenever the connection has been made again.
"""

import struct
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

MOST_UNACKNOWLEDGED = 10_000  # messages
_MARK = b"\0ln1"  # no JSON begins so
_HEADER = struct.Struct("<4s8sIQQ?")
_LENGTH = struct.Struct("<I")
HEADER_BYTES = _HEADER.size
_ACKNOWLEDGE_MESSAGES, _ACKNOWLEDGE_BYTES = 32, 1 << 22  # if nothing has gone the other way for so long


class Header(NamedTuple):
    link: bytes  # chosen by the client, and the same on all of its connections
    reconnections: int  # that the client has noticed, so that a server never goes back to an older connection
    number: int  # of this message, from 1. With 0 the frame carries none
    received: int  # the other end's messages up to this number have arrived
    asks: bool  # for an acknowledgement at once


def header_of(frame: bytes) -> Header | None:
    """None unless this is a link's frame."""
    if len(frame) < HEADER_BYTES or not frame.startswith(_MARK):
        return None
    return Header(*_HEADER.unpack_from(frame)[1:])


def parts_of(frame: bytes) -> list[bytes]:
    """The parts of the message in a link's frame."""
    parts, at = [], HEADER_BYTES
    while at + _LENGTH.size <= len(frame):
        start = at + _LENGTH.size
        at = start + _LENGTH.unpack_from(frame, at)[0]
        parts.append(frame[start:at])
    return parts


class Resender:
    """Its methods return the frames to put on the present connection. A message is one frame, so it is never torn."""

    def __init__(self, link: bytes) -> None:
        self.link, self.reconnections = link, 0
        self._unacknowledged: deque[tuple[int, Sequence[bytes]]] = deque()  # each with its number
        self._acknowledged = self._received = 0
        self._owed_messages = self._owed_bytes = 0
        self.unacknowledged_bytes = 0

    @property
    def settled(self) -> bool:
        """All that was sent has arrived."""
        return not self._unacknowledged

    @property
    def full(self) -> bool:
        """It keeps no more messages."""
        return len(self._unacknowledged) >= MOST_UNACKNOWLEDGED

    def _frame(self, number: int = 0, parts: Sequence[bytes] = (), asks: bool = False) -> bytes:
        self._owed_messages = self._owed_bytes = 0
        pieces = [_HEADER.pack(_MARK, self.link, self.reconnections, number, self._received, asks)]
        for part in parts:
            pieces += _LENGTH.pack(len(part)), part
        return b"".join(pieces)

    def send(self, parts: Sequence[bytes]) -> list[bytes]:
        """A new message. If the link is `full` it is discarded, and the caller must give the other end up."""
        if self.full:
            return []
        number = 1 + (self._unacknowledged[-1][0] if self._unacknowledged else self._acknowledged)
        self._unacknowledged.append((number, parts))
        self.unacknowledged_bytes += sum(map(len, parts))
        return [self._frame(number, parts)]

    def acknowledgement(self, asks: bool = False) -> bytes:
        """A frame without a message."""
        return self._frame(asks=asks)

    def resend(self) -> list[bytes]:
        """The connection is a new one, so anything that was on its way may be lost."""
        return [self.acknowledgement(), *(self._frame(*each) for each in self._unacknowledged)]

    def take(self, header: Header, size: int) -> tuple[bool, list[bytes]]:
        """A frame of `size` bytes has come. Returns whether it holds the next message, and the frames to answer with.

        A duplicate is dropped. So is a message after a gap, since it will come again behind those that are missing.
        """
        while self._unacknowledged and self._unacknowledged[0][0] <= header.received:
            self._acknowledged = self._unacknowledged[0][0]
            self.unacknowledged_bytes -= sum(map(len, self._unacknowledged.popleft()[1]))
        is_next = header.number == self._received + 1
        if is_next:
            self._received = header.number
            self._owed_messages += 1
            self._owed_bytes += size
        owed = self._owed_messages >= _ACKNOWLEDGE_MESSAGES or self._owed_bytes >= _ACKNOWLEDGE_BYTES
        return is_next, [self.acknowledgement()] if owed or header.asks else []
