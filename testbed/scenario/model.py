"""A scenario's keys, defaults and limits. `docs/scenarios.md` describes each."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from radios.emulator.config import AWGN
from testbed.cell import GNB, LONGEST_DELAY_S, Cell, UeConfig
from testbed.phy.codes import CODES
from testbed.phy.frame import SLOT_FORMATS
from testbed.phy.numerology import Allocation
from testbed.phy.qam import BITS_PER_SYMBOL
from testbed.scenario import rules
from testbed.scenario.values import (
    between,
    hertz_between,
    hertz_of,
    model_weights,
    one_of,
    scheme_list,
    suggest,
    word,
)

_Radio = Annotated[str, word(["loopback"])]


class UnknownKeys(ValueError):
    """Each argument is a key that its table does not have, with a suggestion."""


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        # Checked first, or a misspelt key would also be reported as a missing one.
        if isinstance(table, dict) and (
            unknown := [str(key) for key in table if key not in cls.model_fields]
        ):
            raise UnknownKeys(*[(key, cls._hint(key)) for key in unknown[:10]])
        return table

    @classmethod
    def _hint(cls, key: str) -> str:
        for place, table in _PLACES.items():
            if key in table.model_fields and key not in ("channel", "radio"):
                return f" here (it belongs {place})"
        return suggest(key, cls.model_fields) or f" (the keys are {', '.join(cls.model_fields)})"


class Carrier(_Table):
    frequency_hz: Annotated[float, hertz_between(1e8, 1e11)]
    sample_rate_hz: Annotated[int, hertz_of((7_680_000, 15_360_000, 30_720_000), power=6)]
    slot_format: Annotated[int, one_of(SLOT_FORMATS)] = 4


class Gnb(_Table):
    radio: _Radio = "loopback"
    csi: Annotated[str, word(["uplink"])] = "uplink"


class Emulator(_Table):
    drop_slots: Annotated[int, between(1, 10**9, whole=True)] = 1


class Windowing(_Table):
    ramp: Annotated[str, word(["optimised", "raised-cosine"])] = "optimised"
    timing_margin: Annotated[float, between(0, 0.5)] = 0.25


class Channel(_Table):
    model: Annotated[dict[str, float], BeforeValidator(model_weights)]
    snr_db: Annotated[float, between(-50, 100)]
    delay_spread_ns: Annotated[float, between(0, 2000)] = 0.0
    speed_kmh: Annotated[float, between(0, 1000)] = 0.0
    propagation_delay_ns: Annotated[float, between(0, round(LONGEST_DELAY_S * 1e9))] = 0.0

    @property
    def fades(self) -> bool:
        return set(self.model) != {AWGN}

    @model_validator(mode="after")
    def _spread_is_stated(self) -> Self:
        if self.fades and "delay_spread_ns" not in self.model_fields_set:
            raise ValueError("needs delay_spread_ns for a TDL model")
        return self


class Ue(_Table):
    radio: _Radio = "loopback"
    spacing_hz: Annotated[int, hertz_of((15_000, 30_000, 60_000), power=3)]
    first_subcarrier: Annotated[int, between(-(10**6), 10**6, whole=True)]
    subcarriers: Annotated[int, between(12, 2048, whole=True)]
    modulation: Annotated[str, word(BITS_PER_SYMBOL)]
    code: Annotated[str, word(CODES)]
    power_db: Annotated[float, between(-40, 40)] = 0.0
    uplink_offset_samples: Annotated[int, between(-(10**6), 10**6, whole=True)] = 0
    channel: Channel


class Scenario(_Table):
    slots: Annotated[int, between(1, 10**9, whole=True)] = 200
    seed: Annotated[int, between(0, 2**63 - 1, whole=True)] = 1
    schemes: Annotated[tuple[str, ...], BeforeValidator(scheme_list)] = (
        "none/none",
        "alg1/none",
        "none/alg2",
        "alg1/alg2",
    )
    carrier: Carrier
    gnb: Gnb = Gnb()
    emulator: Emulator = Emulator()
    windowing: Windowing = Windowing()
    ue: dict[str, Ue]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        rules.check(self.cell())
        return self

    @property
    def radios(self) -> dict[str, str]:
        """By node."""
        return {GNB: self.gnb.radio} | {name: ue.radio for name, ue in self.ue.items()}

    def cell(self) -> Cell:
        ues = tuple(
            UeConfig(
                name,
                ue.spacing_hz,
                Allocation(ue.first_subcarrier, ue.subcarriers),
                ue.modulation,
                ue.code,
                ue.power_db,
                ue.uplink_offset_samples,
            )
            for name, ue in self.ue.items()
        )
        return Cell(
            sample_rate_hz=self.carrier.sample_rate_hz,
            slot_format=self.carrier.slot_format,
            ues=ues,
            schemes=self.schemes,
            ramp=self.windowing.ramp,
            timing_margin=self.windowing.timing_margin,
            slots=self.slots,
            seed=self.seed,
        )


_PLACES: dict[str, type[_Table]] = {
    "at the top, before any [table]": Scenario,
    "in [carrier]": Carrier,
    "in [gnb]": Gnb,
    "in [emulator]": Emulator,
    "in [windowing]": Windowing,
    "in [ue.NAME]": Ue,
    "in [ue.NAME.channel]": Channel,
}
