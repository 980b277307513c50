"""The base of every table in a scenario: it refuses unknown keys, and says which was meant."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from testbed.scenario.values import suggest


class UnknownKeys(ValueError):
    """Each argument is a key that its table does not have, with a suggestion."""


class Table(BaseModel):
    model_config = ConfigDict(frozen=True)
    places: ClassVar[dict[str, type["Table"]]] = {}  # where in a file each table goes

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        # Checked first, or a misspelt key would also be reported as a missing one.
        if isinstance(table, dict) and (unknown := [str(key) for key in table if key not in cls.model_fields]):
            raise UnknownKeys(*[(key, cls._hint(key)) for key in unknown[:10]])
        return table

    @classmethod
    def _hint(cls, key: str) -> str:
        if key == "extends":
            return " here (it belongs at the top of a file, before any [table])"
        if places := [place for place, table in cls.places.items() if key in table.model_fields]:
            return f" here (it belongs {' or '.join(places)})"
        return suggest(key, cls.model_fields) or f" (the keys are {', '.join(cls.model_fields)})"
