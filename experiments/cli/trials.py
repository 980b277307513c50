"""`testbed run` and `testbed summary`."""

from typing import Annotated, Any

import typer

from experiments import _trial
from experiments.cli import common
from testbed.errors import RunFailed


def show(summary: dict[str, Any], as_json: bool, with_error: bool = True) -> None:
    from experiments.tables import render, render_sweep

    if as_json:
        common.print_json(summary)
    else:
        print(render_sweep(summary["points"]) if "points" in summary else render(summary, with_error))


def run(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help=common.SCENARIO_HELP)],
    slots: common.Slots = None,
    seed: common.Seed = None,
    assignments: common.Assignments = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Where to log the run. Default: a new directory under runs/."),
    ] = None,
    calibration: common.Calibration = None,
    remote: common.Remote = None,
    listen: common.Listen = None,
    keys: common.Keys = None,
    as_json: common.Json = False,
) -> None:
    """Run a trial, log it, and print its summary."""
    from experiments.cli.progress import progress_display
    from testbed.scenario.overrides import parse

    with common.bad_input_reported(as_json):
        resolved = _trial.load(scenario, map(parse, assignments or []), slots, seed)
        resolved, profile = _trial.calibrated(resolved, calibration)
        hosts = _trial.plan_hosts(resolved, remote or [], listen, keys)
        directory = _trial.choose_directory(scenario, out)
        notes, started = [f"logging to {directory}", *common.waiting_note(hosts.listen, hosts.remote)], False
        try:
            with progress_display("slot", notes) as display:

                def progress(done: int, total: int) -> None:
                    nonlocal started
                    started = True
                    display(done, total)

                result = _trial.carry_out(resolved, directory, hosts, profile, progress)
        except RunFailed as failure:
            if failure.summary:
                show(failure.summary, as_json, with_error=False)
            common.print_error(str(failure), as_json and not failure.summary)
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            # Until this run has started, whatever is in the directory may be another run's.
            if not started:
                raise
            show(_trial.summary(directory), as_json)
            raise typer.Exit(130) from None
        show(result, as_json)


def summary(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="A run's or a sweep's directory.")],
    as_json: common.Json = False,
) -> None:
    """Print the summary of a run or a sweep, finished or not."""
    with common.bad_input_reported(as_json):
        show(_trial.summary(directory), as_json)
