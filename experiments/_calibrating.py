"""One calibration, from a scenario to a stored profile and its plot."""

import os
from collections.abc import Callable
from pathlib import Path

from calibration.profile import Profile
from testbed.errors import BadInput, RunFailed
from testbed.runtime import controller
from testbed.runtime.links.hosts import Hosts
from testbed.scenario import Scenario


def plot_path(out: Path) -> Path:
    return out.with_name(f"{out.name.removesuffix('.json')}.png")


def store(profile: Profile, out: Path, force: bool = False) -> None:
    """The plot first, so that a profile that is there has one. Raises RunFailed."""
    from experiments.calibration_plot import draw
    from experiments.report.outputs import picture, write

    try:
        write({plot_path(out): picture(draw(profile), "png"), out: profile.model_dump_json(indent=1).encode()}, force)
    except BadInput as error:
        raise RunFailed(str(error)) from None


def calibrate(scenario: Scenario, out: Path, hosts: Hosts, progress: Callable[[int, int], None]) -> Profile:
    if not out.name or out.is_dir():
        raise BadInput(f"--out names the profile's file, and {out} is a directory")
    for path in (out, plot_path(out)):
        if os.path.lexists(path):
            raise BadInput(f"{path} exists already; choose another --out")
    folder = next(parent for parent in out.absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise BadInput(f"cannot write {out}: {folder} is not a directory that may be written to")

    profile = controller.calibrate(scenario.with_own_clocks(), hosts, progress)
    store(profile, out)
    return profile
