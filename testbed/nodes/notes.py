"""All that a receiver knows of a capture besides its samples. Recordings store it, so fields are only added."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import TypeAdapter

from calibration import spurs
from calibration.corrections import Corrections
from calibration.values import Packed
from radios.interface import Capture
from testbed.mac.control import Assignment


@dataclass(frozen=True)
class Cut:
    """The part of the gNB's capture in which one UE's uplink must lie."""

    skip: int
    count: int
    guard: int  # samples at each end that it cannot start in
    due_sample: int | None


@dataclass(frozen=True)
class Cleaning:
    """What a node with a front end takes out of its captures."""

    dc: Packed
    corrections: Corrections
    spurs: tuple[float, ...] = ()  # in cycles a sample

    def __call__(self, capture: Capture) -> Capture:
        samples = spurs.cancel(np.asarray(capture.samples, np.complex64) - complex(*self.dc), self.spurs)
        return Capture(self.corrections.incoming(samples), capture.start_sample, capture.faults)


@dataclass(frozen=True)
class Notes:
    """A replay hands a node the recorded capture and these, and so takes the same path as the live run."""

    noise_power: float  # of a sample; full scale is 1
    cleaning: Cleaning | None = None
    wary: bool = False  # a burst may be absent or an old one, as on any radio but an ideal one
    untaught: tuple[int, ...] = ()  # the exchange's slots, from 0, that are measured and teach nothing
    first: bool = False  # its receivers start afresh with this capture
    # The gNB's:
    cuts: dict[str, Cut] = field(default_factory=dict)
    uplinks: dict[str, Assignment] = field(default_factory=dict)  # as the UEs' bearers announced them
    # A UE's:
    assignment: Assignment = Assignment()  # noqa: RUF009 (frozen)
    due_sample: int = 0  # of the downlink: on its clock, or after the beacon if there is one
    beacon_sample: float | None = None
    cfo_hz: float | None = None
    later_assignments: tuple[Assignment, ...] = ()  # of the exchange's other slots
    stride_samples: int = 0  # between those

    __pydantic_config__ = {"ser_json_bytes": "base64", "val_json_bytes": "base64"}  # noqa: RUF012


NOTES = TypeAdapter(Notes)
