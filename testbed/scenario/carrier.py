"""The keys of the carrier and of the UEs' bands, and where they put each band."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from nrarfcn import get_frequency
from pydantic import BeforeValidator, model_validator

from testbed.phy.frame import CELL_ID, SLOT_FORMATS, CommonGrid
from testbed.phy.numerology import SUBCARRIERS_PER_RB, Allocation, Numerology
from testbed.scenario.table import Table
from testbed.scenario.values import as_hertz, as_number, between, hertz_of, one_of

_RATES_HZ = 7_680_000, 11_520_000, 15_360_000, 23_040_000, 30_720_000, 61_440_000
_ARFCNS = range(20_000, 3_279_166)  # 100 MHz to 100 GHz (TS 38.104 5.4.2.1)
_MOST_RBS = 275


def _arfcn_hz(arfcn: int) -> float:
    """
    >>> _arfcn_hz(632_628)
    3489420000.0
    """
    return round(get_frequency(arfcn) * 1e3) * 1e3


def _arfcn(value: Any) -> int:
    if (number := int(as_number(value, whole=True))) not in _ARFCNS:
        hint = ": for a frequency in Hz, write frequency_hz" * (number >= 1e8)
        raise ValueError(f"must be an NR-ARFCN from {_ARFCNS[0]} to {_ARFCNS[-1]}, not {number}{hint}")
    return number


def _frequency(other_key: str | None = None) -> BeforeValidator:
    def check(value: Any) -> float:
        try:
            return as_hertz(value, 1e8, 1e11)
        except ValueError as error:
            arfcn = None
            with suppress(ValueError):
                arfcn = _arfcn(value)
            if arfcn is None:
                raise
            in_hz = f"{_arfcn_hz(arfcn) / 1e6:.10g}e6"
            fix = f"{other_key} = {arfcn} in its place, or {in_hz}" if other_key else in_hz
            unit = str(error).partition(" looks like ")[2].replace(": ", ", ")
            raise ValueError(f"is in Hz, and {arfcn} looks like an NR-ARFCN: write {fix}. If it is in {unit}") from None

    return BeforeValidator(check)


class Carrier(Table):
    arfcn: Annotated[int, BeforeValidator(_arfcn)] | None = None
    frequency_hz: Annotated[float, _frequency("arfcn")]
    sample_rate_hz: Annotated[int, hertz_of(_RATES_HZ, power=6)]
    slot_format: Annotated[int, one_of(SLOT_FORMATS)] = 4
    cell_id: Annotated[int, between(0, 1007, whole=True)] = CELL_ID
    point_a_hz: Annotated[float, _frequency()] | None = None

    @model_validator(mode="before")
    @classmethod
    def _frequency_from_arfcn(cls, table: Any) -> Any:
        """A stored scenario thus has both keys, so that its readers need not know of ARFCNs."""
        if not isinstance(table, dict) or table.get("arfcn") is None or "frequency_hz" in table:
            return table
        arfcn = _ARFCNS[0]
        with suppress(ValueError):  # the key's own check tells what is wrong with it
            arfcn = _arfcn(table["arfcn"])
        return table | {"frequency_hz": _arfcn_hz(arfcn)}

    @model_validator(mode="after")
    def _has_one_frequency(self) -> Self:
        if self.arfcn and not math.isclose(hertz := _arfcn_hz(self.arfcn), self.frequency_hz, rel_tol=1e-12):
            raise ValueError(f"takes frequency_hz or arfcn, and not both: ARFCN {self.arfcn} is {hertz / 1e6:.10g} MHz")
        return self


class Band(Table):
    """The keys of a UE that say where its subcarriers lie."""

    spacing_hz: Annotated[int, hertz_of((15_000, 30_000, 60_000), power=3)]
    first_subcarrier: Annotated[int, between(-(10**6), 10**6, whole=True)] | None = None
    subcarriers: Annotated[int, between(12, _MOST_RBS * SUBCARRIERS_PER_RB, whole=True)] | None = None
    first_rb: Annotated[int, between(0, 2473, whole=True)] | None = None
    rbs: Annotated[int, between(1, _MOST_RBS, whole=True)] | None = None

    @model_validator(mode="after")
    def _has_one_pair(self) -> Self:
        pairs = ["first_subcarrier", "subcarriers"], ["first_rb", "rbs"]
        if (given := [key for pair in pairs for key in pair if getattr(self, key) is not None]) not in pairs:
            has = ", ".join(given) or "none of them"
            raise ValueError(f"needs first_subcarrier and subcarriers, or else first_rb and rbs; it has {has}")
        return self


def usable_rates_hz(spacings_hz: Iterable[int]) -> list[int]:
    """The sample rates at which all these spacings have prefixes of whole samples, the lowest first."""
    spacings = list(spacings_hz)
    return [rate for rate in _RATES_HZ if not any(Numerology(each, rate).prefix_samples % 1 for each in spacings)]


def _check_prefix(rate_hz: int, name: str, spacing_hz: int) -> None:
    if (prefix := Numerology(spacing_hz, rate_hz).prefix_samples) % 1:
        whole = [f"{each / 1e6:g}e6" for each in usable_rates_hz([spacing_hz])]
        raise ValueError(
            f"at {rate_hz / 1e6:g} MS/s, the {spacing_hz // 1000} kHz prefix of ue.{name} would be {prefix:g} samples: "
            f"carrier.sample_rate_hz must be one of {', '.join(whole)}"
        )


def _common_grid(carrier: Carrier, bands: Mapping[str, Band]) -> CommonGrid:
    widest_hz = max(band.spacing_hz for band in bands.values())
    if carrier.point_a_hz is None:
        width_hz = max(((band.first_rb or 0) + (band.rbs or 0)) * band.spacing_hz for band in bands.values())
        return CommonGrid.centred(carrier.frequency_hz, SUBCARRIERS_PER_RB * width_hz, widest_hz)
    offset_hz = round((carrier.point_a_hz - carrier.frequency_hz) / widest_hz) * widest_hz
    if abs((nearest_hz := carrier.frequency_hz + offset_hz) - carrier.point_a_hz) > 0.5:
        raise ValueError(
            f"carrier.point_a_hz must lie a whole number of {widest_hz // 1000} kHz subcarriers from the carrier: "
            f"the nearest that does is {nearest_hz / 1e6:.12g}e6"
        )
    return CommonGrid(carrier.frequency_hz, offset_hz)


def place(carrier: Carrier, bands: Mapping[str, Band]) -> tuple[CommonGrid | None, dict[str, Allocation]]:
    """The common grid, if the cell is a standard one, and each UE's subcarriers."""
    for name, band in bands.items():
        _check_prefix(carrier.sample_rate_hz, name, band.spacing_hz)
    if not (in_rbs := [name for name, band in bands.items() if band.rbs]):
        if carrier.point_a_hz:
            raise ValueError("carrier.point_a_hz needs UEs whose bands are given as first_rb and rbs")
        return None, {
            name: Allocation(band.first_subcarrier or 0, band.subcarriers or 0) for name, band in bands.items()
        }
    if other := next((name for name in bands if name not in in_rbs), None):
        raise ValueError(
            f"ue.{in_rbs[0]} has first_rb and rbs, and ue.{other} has subcarriers: give all bands in the same way"
        )
    grid = _common_grid(carrier, bands)
    return grid, {
        name: grid.allocation(band.spacing_hz, band.first_rb or 0, band.rbs or 0) for name, band in bands.items()
    }


def stored_allocations(scenario: Mapping[str, Any]) -> dict[str, Allocation]:
    """Each UE's subcarriers in a run log's scenario, which may name schemes that are not installed here."""
    bands = {name: Band.model_construct(**table) for name, table in scenario["ue"].items()}
    return place(Carrier.model_construct(**scenario["carrier"]), bands)[1]
