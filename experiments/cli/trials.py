"""`testbed run` and `testbed summary`."""

from typing import Annotated, Any

import typer

from experiments import _trial
from experiments.cli import common
from testbed.errors import RunFailed


def _show(summary: dict[str, Any], as_json: bool, with_error: bool = True) -> None:
    from experiments.cli.table import render

    common.print_json(summary) if as_json else print(render(summary, with_error))


def run(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help=common.SCENARIO_HELP)],
    slots: Annotated[int | None, typer.Option(metavar="N", help="Slots to measure for each scheme.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Seed of the payload, channels and noise.")] = None,
    assignments: common.Assignments = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Where to log the run. Default: a new directory under runs/."),
    ] = None,
    calibration: Annotated[
        str | None, typer.Option(metavar="FILE", help="A profile from `testbed calibrate`, to apply.")
    ] = None,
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
                _show(failure.summary, as_json, with_error=False)
            common.print_error(str(failure), as_json and not failure.summary)
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            # Until this run has started, whatever is in the directory may be another run's.
            if not started:
                raise
            _show(_trial.summary(directory), as_json)
            raise typer.Exit(130) from None
        _show(result, as_json)


def summary(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="A run's directory.")],
    as_json: common.Json = False,
) -> None:
    """Print the summary of a run, finished or not."""
    with common.bad_input_reported(as_json):
        _show(_trial.summary(directory), as_json)
