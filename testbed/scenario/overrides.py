"""`--set KEY=VALUE`."""

import tomllib
from typing import Any

from testbed.errors import BadInput
from testbed.scenario.values import suggest

# Keys of one table that say the same thing in two ways.
_ALTERNATIVES = [
    {"snr_db", "loss_db"},
    {"frequency_hz", "arfcn"},
    {"speed_kmh", "doppler_hz"},
    {"first_subcarrier", "first_rb"},
    {"subcarriers", "rbs"},
    {"power_db", "power_dbm"},
]


def alternatives(key: str) -> set[str]:
    """The keys that this one replaces in its table."""
    return {other for keys in _ALTERNATIVES if key in keys for other in keys - {key}}


def parse(assignment: str) -> tuple[str, Any]:
    """The value is TOML, or else a bare word.

    >>> parse("ue.slow.channel.snr_db=20"), parse("ue.slow.modulation=64qam")
    (('ue.slow.channel.snr_db', 20), ('ue.slow.modulation', '64qam'))
    """
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals and text):
        raise BadInput(f"--set needs KEY=VALUE, such as ue.slow.channel.snr_db=20, not {assignment!r}")
    try:
        tables = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return key, text
    if key.endswith(".serial") and not isinstance(tables["value"], str):
        return key, text  # 31E5123 is a B200's serial, not a number
    return key, tables["value"] if len(tables) == 1 else text


def override(tables: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of `tables` with a dotted key set, in place of any alternative to it."""
    path = [part.strip().strip("\"'") for part in key.split(".")]
    if not all(path):
        raise BadInput(f"{key!r} is not a key; write it like ue.slow.channel.snr_db")
    result = table = dict(tables)
    for depth, part in enumerate(path[:-1]):
        if path[:depth] == ["ue"] and part not in table:
            raise BadInput(
                f"cannot set {key}: there is no UE {part!r}{suggest(part, table)}. "
                f"To add a UE, set ue.{part} to a whole table"
            )
        inner = table.get(part, {})
        if not isinstance(inner, dict):
            raise BadInput(f"cannot set {key}: {'.'.join(path[: depth + 1])} is a value, not a table")
        table[part] = table = dict(inner)
    for other in alternatives(path[-1]):
        table.pop(other, None)
    table[path[-1]] = value
    return result
