"""What the controller asks of a node between exchanges: in start-up, in a calibration, and when a node comes back."""

from typing import Annotated, Literal

from pydantic import Field

from calibration.corrections import Corrections
from calibration.probe import Probe
from calibration.reciprocity import Reciprocity
from calibration.sounding import Sounding
from calibration.values import Packed
from radios.wire import Message


class HearSilence(Message):
    """Nobody sends: measure the receiver itself."""

    kind: Literal["hear-silence"] = "hear-silence"


class Correct(Message):
    kind: Literal["correct"] = "correct"
    corrections: Corrections
    maps: dict[str, Reciprocity]  # for the gNB, by UE


class Detune(Message):
    kind: Literal["detune"] = "detune"
    shift_hz: float = Field(ge=0, le=2e6)


class GrantProbe(Message):
    """To the gNB: name a time, on its clock, for a UE's probe."""

    kind: Literal["grant-probe"] = "grant-probe"


class SendProbe(Message):
    kind: Literal["send-probe"] = "send-probe"
    probe: Probe
    sample: int | None


class HearProbe(Message):
    kind: Literal["hear-probe"] = "hear-probe"
    probe: Probe
    sample: int | None
    cfo_hz: float  # as the UE's beacon tracking has it
    shift_hz: float


class Hush(Message):
    """Stop a loop."""

    kind: Literal["hush"] = "hush"


class Allow(Message):
    """To the emulator: the key of a node's new life."""

    kind: Literal["allow"] = "allow"
    node: str
    key: str


class Admit(Message):
    """To the gNB and the emulator: from now on this node takes part, in this generation."""

    kind: Literal["admit"] = "admit"
    node: str
    generation: int = 0


class Unplug(Message):
    """To the emulator: a node is gone, so that its radio falls silent and nobody waits for it."""

    kind: Literal["unplug"] = "unplug"
    radio: str


class NewDrop(Message):
    """To the emulator, while the cell starts."""

    kind: Literal["new-drop"] = "new-drop"
    drop: int


class Outcome(Message):
    """The answer to any order. Each fills in what it has."""

    sample: int | None = None
    faults: tuple[str, ...] = ()
    rx_gain_db: float | None = None
    dc: Packed = ()
    noise_power: float = 0.0
    sounding: Sounding | None = None
    late_samples: float = 0.0  # of a probe's burst or capture, after the time that it stands for


Command = Annotated[
    HearSilence | Correct | Detune | GrantProbe | SendProbe | HearProbe | Hush | Allow | Admit | Unplug | NewDrop,
    Field(discriminator="kind"),
]
