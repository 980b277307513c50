"""`[thresholds]`: what a run must reach for its exit status to be 0."""

from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from testbed.scenario.table import Table
from testbed.scenario.values import between, name_list, scheme_list


class Thresholds(Table):
    least_goodput_bps: Annotated[float, between(0, 1e12)] | None = None
    most_bler: Annotated[float, between(0, 1)] | None = None
    schemes: Annotated[tuple[str, ...], BeforeValidator(scheme_list)] | None = None
    ues: Annotated[tuple[str, ...], BeforeValidator(name_list)] | None = None

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        if self.least_goodput_bps is None and self.most_bler is None:
            raise ValueError("needs least_goodput_bps, most_bler or both")
        if 0 < (least := self.least_goodput_bps or 0) < 1000:
            raise ValueError(f"has least_goodput_bps = {least:g}, which looks like Mbit/s: write {least:g}e6")
        return self
