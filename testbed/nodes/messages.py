"""The control link's messages. Samples never travel here."""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from radios.emulator.config import AirConfig
from radios.wire import Message
from testbed.cell import Cell
from testbed.nodes.reports import GnbReport, UeReport

HEARTBEAT_S = 0.5
SILENCE_S = 8.0  # without a heartbeat, or without an answer to one
STALL_S = 60.0  # without samples from a peer that is alive
SETUP_S = 300.0  # for each step of starting up, which may compile on a loaded machine


class FromNode(Message):
    node: str


class Hello(FromNode):
    kind: Literal["hello"] = "hello"


class Ready(FromNode):
    kind: Literal["ready"] = "ready"
    address: str | None = None  # where the emulator listens


class Report(FromNode):
    kind: Literal["report"] = "report"
    report: GnbReport | UeReport


class Failed(FromNode):
    kind: Literal["failed"] = "failed"
    reason: str


class Heartbeat(FromNode):
    kind: Literal["heartbeat"] = "heartbeat"


class SetUpAir(Message):
    kind: Literal["set-up-air"] = "set-up-air"
    air: AirConfig


class SetUpNode(Message):
    kind: Literal["set-up-node"] = "set-up-node"
    cell: Cell
    emulator_address: str


class Start(Message):
    kind: Literal["start"] = "start"


Upward = Hello | Ready | Report | Failed | Heartbeat
Downward = SetUpAir | SetUpNode | Start
UPWARD: TypeAdapter[Upward] = TypeAdapter(Annotated[Upward, Field(discriminator="kind")])
DOWNWARD: TypeAdapter[Downward] = TypeAdapter(Annotated[Downward, Field(discriminator="kind")])
