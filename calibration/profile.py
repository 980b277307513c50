"""The stored result of a calibration: JSON with a version. `docs/calibration.md` describes it."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from calibration.reciprocity import Reciprocity
from calibration.values import Estimate, Phasor

FORMAT = "sdr-testbed calibration"
VERSION = 1


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Faults(_Part):
    tx_image: Phasor
    rx_image: Phasor
    leakage: Phasor  # of full scale
    dc: Phasor

    @model_validator(mode="after")
    def _can_be_undone(self) -> Self:
        if max(abs(self.tx_image.value), abs(self.rx_image.value)) > 0.7:
            raise ValueError("an image is nearly as strong as its signal")
        return self


class RadioProfile(_Part):
    """The settings that it holds for, and then what was measured."""

    kind: str
    serial: str
    tx_gain_db: float
    rx_gain_db: float = Field(ge=-10, le=90)
    rx_antenna: str | None
    crystal_ppm: Estimate  # above the gNB's
    noise_dbfs: Estimate
    evm_by_drive_db: tuple[tuple[float, float], ...]
    knee_dbfs: Estimate | None
    before: Faults
    after: Faults  # measured again, with the corrections on


class LinkProfile(_Part):
    round_trip_ns: Estimate | None  # both radios' TX-to-RX delays, and the air twice; it needs timestamps
    reciprocity: Reciprocity
    mismatch_before_db: Estimate  # of the downlink and the uplink
    mismatch_after_db: Estimate  # of the downlink and the mapped uplink, on soundings that the fit did not see

    @model_validator(mode="after")
    def _is_a_response(self) -> Self:
        frequencies, ratio = self.reciprocity.frequencies_hz, self.reciprocity.ratio
        if not 2 * len(frequencies) == len(ratio) > 2 or list(frequencies) != sorted(set(frequencies)):
            raise ValueError("reciprocity needs rising frequencies, and two numbers for each")
        return self


class Profile(_Part):
    format: Literal["sdr-testbed calibration"] = "sdr-testbed calibration"
    version: Literal[1] = 1
    created_utc: str
    emulated: bool
    frequency_hz: float
    sample_rate_hz: int
    radios: dict[str, RadioProfile]
    links: dict[str, LinkProfile]  # by UE
