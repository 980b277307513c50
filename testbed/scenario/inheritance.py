"""`extends`: a scenario that says only how it differs from another."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from radios.files import expanded
from testbed.errors import BadInput
from testbed.scenario.files import read_toml
from testbed.scenario.overrides import alternatives
from testbed.scenario.values import shown

EXTENDS = "extends"
MOST_FILES = 16  # in one chain
_WHOLE = "model"  # a table of weights, which is one value

Locate = Callable[[str, Path], Path]  # from a preset's name or a path, and the folder that a path starts from


def read_scenario(path: Path, locate: Locate) -> dict[str, Any]:
    """A scenario file's tables, laid over those of any that it extends."""
    chain = {path: _read(path)}
    while (base := chain[path].pop(EXTENDS, None)) is not None:
        if not isinstance(base, str) or not base.strip():
            raise BadInput(f"in {path}, {EXTENDS} must be one preset's name or one file's path, not {shown(base)}")
        try:
            child, path = path, locate(base.strip(), path.parent)
        except BadInput as error:
            raise BadInput(f"{path} cannot extend {shown(base)}: {error}") from None
        if any(path.resolve() == each.resolve() for each in chain):
            raise BadInput(f"{child} extends {path}, which closes a circle")
        if len(chain) == MOST_FILES:
            raise BadInput(f"{child} extends yet another file, and the limit is {MOST_FILES} in a chain")
        chain[path] = _read(path)
    *changes, tables = chain.values()
    for each in reversed(changes):
        tables = _merged(tables, each)
    return tables


def _read(path: Path) -> dict[str, Any]:
    tables = read_toml(path)
    with suppress(KeyError, TypeError):  # a file that a scenario names is found from that scenario's folder
        table = tables["emulator"]["interferer"]
        table["file"] = str(path.parent / expanded(table["file"])) if table["file"] else ""
    return tables


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Tables join key by key. `false` in place of a table takes it away."""
    replaced = {other for key in changes for other in alternatives(key)}
    tables = {key: value for key, value in base.items() if key not in replaced}
    for key, value in changes.items():
        is_table = isinstance(tables.get(key), dict) and key != _WHOLE
        if is_table and value is False:
            del tables[key]
        elif is_table and isinstance(value, dict):
            tables[key] = _merged(tables[key], value)
        else:
            tables[key] = value
    return tables
