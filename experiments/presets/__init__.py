"""Scenarios that ship with the testbed."""

import os
from pathlib import Path

from radios.files import expanded
from testbed.errors import BadInput

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def locate(scenario: str | Path, folder: Path = Path()) -> Path:
    """The file of a preset, or the user's own, as seen from `folder`. A preset's name always means the preset."""
    from testbed.scenario.values import suggest

    if isinstance(scenario, str) and scenario in names():
        return _FOLDER / f"{scenario}.toml"
    path = folder / expanded(scenario)
    if not os.path.lexists(path):
        raise BadInput(
            f"there is no file or preset {str(scenario)!r}{suggest(path.stem, names())}; "
            f"the presets are {', '.join(names())}"
        )
    return path
