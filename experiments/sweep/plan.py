"""A sweep's points, and `sweep.json`, which lists them."""

import itertools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from testbed.errors import BadInput
from testbed.scenario import Scenario, overrides, resolve
from testbed.scenario.files import read_text

MANIFEST = "sweep.json"
MAX_POINTS = 10_000
AT_EACH_POINT = "at each point"
_FORMAT, _VERSION = "sdr-testbed sweep", 1


@dataclass(frozen=True)
class Plan:
    points: list[tuple[dict[str, Any], Scenario]]  # the swept values, and the scenario that they give
    precision_pct: float | None = None
    calibration: str | None = None  # when the given profile was made, or AT_EACH_POINT

    def manifest(self) -> dict[str, Any]:
        points = [{"values": values, "scenario": each.model_dump(mode="json")} for values, each in self.points]
        head = {"format": _FORMAT, "version": _VERSION, "precision_pct": self.precision_pct}
        return json.loads(json.dumps(head | {"calibration": self.calibration, "points": points}, default=str))

    def matches(self, stored: dict[str, Any]) -> bool:
        """A manifest of an earlier release lacks the keys that have been added since, which take their defaults."""
        try:
            points = [(point["values"], resolve(point["scenario"])) for point in stored["points"]]
        except (BadInput, KeyError):
            return False
        return Plan(points, stored.get("precision_pct"), stored.get("calibration")).manifest() == self.manifest()


def earlier_presets(name: str) -> list[dict[str, Any]]:
    """A preset's tables as earlier releases had them, so that the command that began a sweep still resumes it."""
    return json.loads(resources.files(__package__).joinpath("earlier_presets.json").read_text()).get(name, [])


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """
    >>> parse_axis("seed=1,2"), parse_axis("ue.a.modulation=qpsk, 16qam")
    (('seed', [1, 2]), ('ue.a.modulation', ['qpsk', '16qam']))
    """
    key, _, listed = text.partition("=")
    if not (key.strip() and listed.strip()):
        raise BadInput(f"--over needs KEY=V1,V2, such as ue.slow.channel.snr_db=5,10,15, not {text!r}")
    key, values = overrides.parse(f"{key}=[{listed}]")
    if not isinstance(values, list):
        values = [overrides.parse(f"{key}={word}")[1] for word in listed.split(",") if word.strip()]
    if not values:
        raise BadInput(f"--over {key} has no values")
    return key, values


def combine(
    axes: list[tuple[str, list[Any]]], load: Callable[[dict[str, Any]], Scenario]
) -> list[tuple[dict[str, Any], Scenario]]:
    """Every point is checked before any is run."""
    keys = [key for key, _ in axes]
    if len(set(keys)) < len(keys):
        raise BadInput("--over names a key twice; list all its values in one")
    if (count := math.prod(len(values) for _, values in axes)) > MAX_POINTS:
        raise BadInput(f"the sweep has {count} points, and the limit is {MAX_POINTS}")
    points, seen = [], dict[str, str]()
    for combination in itertools.product(*(values for _, values in axes)):
        values = dict(zip(keys, combination, strict=True))
        try:
            scenario = load(values)
        except BadInput as error:
            raise BadInput(f"at {label(values)}: {error}") from None
        if (resolved := scenario.model_dump_json()) in seen:
            raise BadInput(f"the points {seen[resolved]} and {label(values)} are the same scenario")
        seen[resolved] = label(values)
        points.append((values, scenario))
    return points


def label(values: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def is_sweep(directory: Path) -> bool:
    return (directory / MANIFEST).is_file()


def read_manifest(directory: Path) -> dict[str, Any]:
    path = directory / MANIFEST
    try:
        manifest = json.loads(read_text(path, 256 << 20, "a sweep's manifest"))
        if manifest["format"] == _FORMAT and manifest["version"] > _VERSION:
            raise BadInput(
                f"{path} has format {manifest['version']}, and this release reads up to {_VERSION}: upgrade it"
            )
        if manifest["format"] == _FORMAT and all(dict(point["values"]) for point in manifest["points"]):
            return manifest
    except BadInput:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise BadInput(f"{path} is not a sweep's manifest")
