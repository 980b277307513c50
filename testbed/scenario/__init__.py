"""Scenario files: reading, overriding and checking them."""

from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from testbed.errors import BadInput
from testbed.scenario.explain import explain
from testbed.scenario.model import Scenario
from testbed.scenario.overrides import override

__all__ = ["Scenario", "resolve"]


def resolve(tables: dict[str, Any], overrides: Iterable[tuple[str, Any]] = ()) -> Scenario:
    """Check a scenario's tables, after setting each dotted key of `overrides` to its value."""
    for key, value in overrides:
        tables = override(tables, key, value)
    try:
        return Scenario.model_validate(tables)
    except ValidationError as error:
        raise BadInput(explain(error)) from None
