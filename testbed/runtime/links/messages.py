"""Between the controller and the nodes. Samples travel here only to be recorded or tapped, never to another node."""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from radios.drops import MOST_NOTES
from radios.emulator.config import AirConfig
from radios.interface import Identity
from radios.settings import Settings
from radios.wire import Endpoint, Message
from testbed.nodes.reports import GnbReport, UeReport
from testbed.scenario.traffic import Network
from testbed.schedules.orders import Command, Outcome
from testbed.trial import Trial

HEARTBEAT_S = 0.5
SILENCE_S = 8.0  # without a heartbeat, or without an answer to one
CLOSE_S = 30.0  # for a node to shut its radio down, if need be over a new connection
STALL_S = 60.0  # without samples from a peer that is alive
CONNECT_S = 5.0  # for a connection to a server that is known to be listening
SETUP_S = 300.0  # for each step of starting up: someone walks to a host, code compiles, an FPGA loads


class FromNode(Message):
    node: str = Field(max_length=64)
    pid: int = Field(default=0, ge=0, lt=1 << 32)
    process: str = Field(default="", max_length=32)  # tells two processes of one name apart, on any hosts
    life: int = Field(default=0, ge=0)  # counts that process's hellos
    dropped_messages: int = Field(default=0, ge=0, lt=1 << 62)  # in this life so far

    @property
    def instance(self) -> tuple[str, int]:
        """The life that sent it."""
        return self.process, self.life


class Hello(FromNode):
    kind: Literal["hello"] = "hello"
    release: str
    key: str  # public, and made for this run: it lets the node in at the emulator and at the gNB
    host: str = Field(default="", max_length=64)  # the same for nodes to which one address means one radio


class AirReady(FromNode):
    kind: Literal["air-ready"] = "air-ready"
    local: Endpoint
    public: Endpoint | None
    radios: dict[str, str]  # where the emulated devices are


class Ready(FromNode):
    kind: Literal["ready"] = "ready"
    identity: Identity
    local: Endpoint | None = None  # these two of the gNB's control channel
    public: Endpoint | None = None


class Connected(FromNode):
    """The answer to `Connect`."""

    kind: Literal["connected"] = "connected"
    generation: int
    problem: str | None = None


class Report(FromNode):
    """Of some exchanges in a row."""

    kind: Literal["report"] = "report"
    stretch: int = 0
    gnb: tuple[GnbReport, ...] = ()
    ue: tuple[UeReport, ...] = ()
    end: int | None = None  # with a stretch's last reports


class CutOff(FromNode):
    """The stretch goes on without a node whose process may well be alive: the sender itself, or a UE of the gNB."""

    kind: Literal["cut-off"] = "cut-off"
    stretch: int
    who: str
    exchange: int  # from this one on, nothing that it reports holds
    reason: str
    hangs: bool = False  # it was within reach, and did not answer


class Allowed(FromNode):
    """The gNB has taken in these keys of a `Change`. A node that came with one before that would be refused."""

    kind: Literal["allowed"] = "allowed"
    keys: dict[str, str]


class Answer(FromNode):
    kind: Literal["answer"] = "answer"
    outcome: Outcome


Failure = Literal["radio", "signal", "error"]  # an error is in its code, its rights or its install


class Failed(FromNode):
    kind: Literal["failed"] = "failed"
    reason: str
    failure: Failure = "error"


class WithTallies(FromNode):
    """A message that also says what has gone amiss in this life so far."""

    drop_notes: tuple[str, ...] = Field(default=(), max_length=2 * (MOST_NOTES + 1))  # whose messages, and why
    resets: dict[str, int] = Field(default_factory=dict, max_length=3)  # connections that were made again, by server
    freezes: int = 0  # times that the process did not run for a second or more
    halted_s: float = 0.0  # the sum of the longer ones, without those in which it was only computing


class Closed(WithTallies):
    """A life's last word."""

    kind: Literal["closed"] = "closed"
    problem: str | None  # in shutting its radio down


class Heartbeat(WithTallies):
    kind: Literal["heartbeat"] = "heartbeat"


class SetUpAir(Message):
    kind: Literal["set-up-air"] = "set-up-air"
    air: AirConfig
    trial: Trial
    listen: str | None  # for nodes on other hosts, unless the emulator has an address of its own
    port: int | None = None  # for either address, unless it has one
    admitted: dict[str, str]


class SetUpNode(Message):
    kind: Literal["set-up-node"] = "set-up-node"
    trial: Trial
    settings: Settings
    emulator: Endpoint | None
    network: Network | None = None
    # For the gNB's control channel:
    listen_host: str | None = None  # if other hosts must reach it; empty for its address toward the controller
    listen_port: int | None = None
    admitted: dict[str, str] = Field(default_factory=dict)


class Open(Message):
    """Open the radio, and say Ready."""

    kind: Literal["open"] = "open"


class Connect(Message):
    """Start afresh on the open radio, make the connections that the cell needs, and say Connected.

    Each time that a node joins the cell is a *generation*. Nothing that it sent in an earlier one counts.
    """

    kind: Literal["connect"] = "connect"
    generation: int
    gnb: Endpoint | None = None  # for a UE or the emulator
    rx_gain_db: float | None = None  # once it has been found


class Start(Message):
    """Run the exchanges from `first` to before `end`, with these UEs."""

    kind: Literal["start"] = "start"
    stretch: int  # its number, which the reports carry
    first: int
    end: int
    ues: tuple[str, ...]


class Change(Message):
    """To a node at any time. All but the keys are about the stretch that it is in, if it is in one."""

    kind: Literal["change"] = "change"
    leave: bool = False  # fall silent, and end the stretch at once
    # For the gNB:
    gone: tuple[str, ...] = ()  # UEs that it must wait for no longer
    pause: bool = False  # end the stretch with this round
    keys: dict[str, str] = Field(default_factory=dict)  # by node, of those that may connect from now on


class Order(Message):
    kind: Literal["order"] = "order"
    command: Command


class Pulse(Message):
    """The answer to a heartbeat."""

    kind: Literal["pulse"] = "pulse"
    in_series: bool = False  # more runs follow at this address


# What a node that was started by hand is to do once it is stopped. After "run over" it exits, unless it is to stay.
Then = Literal["exit", "run over", "next run", "rejoin"]


class Stop(Message):
    """The answer to a heartbeat, when this life is to end."""

    kind: Literal["stop"] = "stop"
    reason: str | None  # None when the run is complete
    then: Then = "exit"


Upward = Hello | AirReady | Ready | Connected | Report | CutOff | Allowed | Answer | Failed | Closed | Heartbeat
Downward = SetUpAir | SetUpNode | Open | Connect | Start | Change | Order | Pulse | Stop
UPWARD: TypeAdapter[Upward] = TypeAdapter(Annotated[Upward, Field(discriminator="kind")])
DOWNWARD: TypeAdapter[Downward] = TypeAdapter(Annotated[Downward, Field(discriminator="kind")])
