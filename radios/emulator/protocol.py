"""Messages between a loopback radio and the emulator. Each is a JSON frame and a frame of samples."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, TypeAdapter

from radios.interface import Samples
from radios.wire import MAX_FRAME_BYTES, Message

_SAMPLE = np.dtype("<c8")
_Time = Annotated[int, Field(ge=0, lt=1 << 62)]
_Count = Annotated[int, Field(gt=0, le=MAX_FRAME_BYTES // _SAMPLE.itemsize)]


class FromIdealRadio(Message):
    radio: str
    generation: int = 0  # rises each time that the radio comes back on the air


class Transmit(FromIdealRadio):
    kind: Literal["transmit"] = "transmit"
    start_sample: _Time
    next_start_sample: _Time


class Receive(FromIdealRadio):
    kind: Literal["receive"] = "receive"
    start_sample: _Time
    count: _Count
    timeout_s: float = Field(gt=0, le=1e6)
    later: tuple[tuple[_Time, _Count], ...] = ()  # more captures, each with a reply of its own


class Detach(FromIdealRadio):
    kind: Literal["detach"] = "detach"


class Call(Message):
    """From a loopback radio with a front end, to the air."""

    kind: Literal["call"] = "call"
    radio: str
    action: Literal["open", "now", "tune", "gain", "transmit", "loop", "stop", "wait", "receive"]
    sample: _Time = 0
    count: int = Field(default=0, ge=0, le=MAX_FRAME_BYTES // _SAMPLE.itemsize)
    frequency_hz: float = Field(default=0.0, ge=0, le=1e12)
    gain_db: float = Field(default=0.0, ge=-100, le=100)


class Done(Message):
    kind: Literal["done"] = "done"
    now_sample: _Time
    virtual_clock: bool = True


class Received(Message):
    kind: Literal["received"] = "received"


class Refused(Message):
    kind: Literal["refused"] = "refused"
    reason: str
    off_air: bool = False  # the others have gone on without this radio


Request = Transmit | Receive | Detach | Call
Reply = Received | Done | Refused
REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="kind")])
REPLY: TypeAdapter[Reply] = TypeAdapter(Annotated[Reply, Field(discriminator="kind")])


def pack(samples: Samples) -> bytes:
    """As a frame of little-endian complex64."""
    return samples.astype(_SAMPLE, copy=False).tobytes()


def unpack(frame: bytes) -> Samples:
    """The reverse of `pack`. Raises ValueError unless all samples are whole and finite."""
    samples = np.frombuffer(frame, _SAMPLE).astype(np.complex64)
    if frame and not np.isfinite(samples.view(np.float32)).all():
        raise ValueError("some samples are not numbers")
    return samples
