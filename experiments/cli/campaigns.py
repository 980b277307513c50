"""`testbed sweep` and `testbed paper`."""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments import _trial
from experiments.cli import common
from radios.files import expanded
from testbed.errors import BadInput, RunFailed

if TYPE_CHECKING:
    from calibration.profile import Profile
    from experiments.sweep.plan import Plan
    from testbed.runtime.links.hosts import Hosts
    from testbed.scenario import Scenario

_ATTEMPTS = 3
_PAUSE_S = 20.0

_Out = Annotated[str, typer.Option(metavar="DIR", help="Where to log it. The same command resumes it.")]
_Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to compute on.")]


def _carry_out(
    plan: "Plan",
    out: Path,
    scheduler: str | None,
    hosts: "Hosts",
    profile: "Profile | None" = None,
    attempts: int = _ATTEMPTS,
    pause_s: float = _PAUSE_S,
) -> None:
    from experiments.cli.progress import progress_display, say
    from experiments.sweep.campaign import Retries, carry_out

    def warn(text: str) -> None:
        say(f"warning: {text}")

    notes = [f"logging to {out}", *common.waiting_note(hosts.listen, hosts.remote)]
    try:
        with progress_display("point", notes) as progress:
            carry_out(plan, out, scheduler, hosts, profile, Retries(attempts, pause_s), progress, warn)
    except KeyboardInterrupt:
        say("interrupted; the same command resumes")
        raise


def _lacking(summary: dict[str, Any]) -> str | None:
    """The error of a sweep that has failed or damaged points."""
    from experiments.sweep.directory import tally

    if not (found := tally(summary["points"])):
        return None
    return f"of {len(summary['points'])} points, {found}; the same command tries those again"


def _tied(scenario: "Scenario", profile: "Profile") -> "Scenario":
    from testbed.scenario.profiles import tie

    try:
        return tie(scenario, profile)
    except BadInput as error:
        raise BadInput(
            f"{error}. With --calibrate in place of --calibration, the sweep calibrates at each point that needs it"
        ) from None


def _to_resume(scenario: str, out: Path, planned: Callable[[dict[str, Any] | None], "Plan"]) -> "Plan":
    """Today's plan, unless the same command began the sweep in `out` on an earlier form of its preset."""
    from experiments.sweep.plan import earlier_presets, is_sweep, read_manifest

    if is_sweep(out):
        stored = read_manifest(out)
        for tables in [None, *earlier_presets(scenario)]:
            with suppress(BadInput):
                if (plan := planned(tables)).matches(stored):
                    if tables:
                        print(f"the preset {scenario} has changed; this sweep keeps its earlier form", file=sys.stderr)
                    return plan
    return planned(None)


def sweep(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help=common.SCENARIO_HELP)],
    over: Annotated[list[str], typer.Option(metavar="KEY=V1,V2", help="A key and its values. Repeat it for a grid.")],
    out: _Out,
    slots: common.Slots = None,
    seed: common.Seed = None,
    assignments: common.Assignments = None,
    precision: Annotated[
        float | None, typer.Option(metavar="PCT", help="Stop a point once every gain is known to ± this many percent.")
    ] = None,
    scheduler: _Scheduler = None,
    calibration: common.Calibration = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Calibrate at each point that needs it, and keep the profiles.")
    ] = False,
    attempts: Annotated[
        int, typer.Option(metavar="N", min=1, max=100, help="Attempts at a point that fails or misses many slots.")
    ] = _ATTEMPTS,
    pause: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, max=240, help="After a failed attempt, for a radio to reboot.")
    ] = _PAUSE_S,
    remote: common.Remote = None,
    listen: common.Listen = None,
    keys: common.Keys = None,
    as_json: common.Json = False,
) -> None:
    """Run a scenario for every combination of some keys' values."""
    from experiments.cli.trials import enforce_thresholds, show
    from experiments.sweep.plan import AT_EACH_POINT, Plan, combine, parse_axis
    from testbed.scenario import resolve
    from testbed.scenario.overrides import parse
    from testbed.scenario.profiles import read_profile
    from testbed.schemes import BASELINE

    with common.errors_reported(as_json):
        if calibrate and calibration is not None:
            raise BadInput("give --calibrate, which makes profiles, or --calibration, which applies one; not both")
        if math.isnan(pause):
            raise BadInput("--pause must be a number of seconds")
        given = [
            *map(parse, assignments or []),
            *((k, v) for k, v in (("slots", slots), ("seed", seed)) if v is not None),
        ]
        profile = None if calibration is None else read_profile(expanded(calibration))
        source = AT_EACH_POINT if calibrate else profile.created_utc if profile else None

        def load(tables: dict[str, Any] | None, values: dict[str, Any]) -> "Scenario":
            changes = [*given, *values.items()]
            resolved = resolve(deepcopy(tables), changes) if tables else _trial.load(scenario, changes, None, None)
            if profile:
                resolved = _tied(resolved, profile)
            if precision is not None and not (
                precision > 0 and BASELINE in resolved.schemes and len(resolved.schemes) > 1
            ):
                raise BadInput(f"--precision must be above 0, and needs {BASELINE} and another scheme")
            return resolved

        def planned(tables: dict[str, Any] | None) -> Plan:
            points = combine([parse_axis(text) for text in over], partial(load, tables))
            return Plan(points, precision, source)

        directory = _trial.choose_directory(scenario, out)
        plan = _to_resume(scenario, directory, planned)
        hosts = [_trial.plan_hosts(each, remote or [], listen, keys) for _, each in plan.points][-1]
        _carry_out(plan, directory, scheduler, hosts, profile, attempts, pause)
        show(result := _trial.summary(directory), as_json)
    if lacking := _lacking(result):
        common.print_error(lacking, as_json=False)  # standard output has the summary
    enforce_thresholds(result)
    if lacking:
        raise typer.Exit(1)


def paper(
    out: _Out,
    quick: Annotated[bool, typer.Option("--quick", help="A tenth of the slots.")] = False,
    slots: Annotated[int | None, typer.Option(metavar="N", help="Slots at each of the 44 points.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=10**15, help="Seed of the whole experiment.")] = 1,
    scheduler: _Scheduler = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """Make the paper's tables and figures, on the emulator."""
    from experiments.paper import results, study
    from testbed.runtime.links.hosts import Hosts

    with common.errors_reported(as_json):
        directory = _trial.choose_directory("paper", out)
        count = (study.QUICK_SLOTS if quick else study.SLOTS) if slots is None else slots
        _carry_out(study.plan(count, seed), directory, scheduler, Hosts())
        if lacking := _lacking(_trial.summary(directory)):
            raise RunFailed(lacking)
        result = results.compile_results(directory, force)
    common.print_json(result) if as_json else print(
        f"{results.describe(result)}\n\nThe figures are in {directory / 'figures'}"
    )
