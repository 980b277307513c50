"""`testbed run` and `testbed summary`."""

import sys
from typing import Annotated, Any

import typer

from experiments import _trial
from experiments.cli import common
from testbed.errors import RunFailed


def _show(summary: dict[str, Any], as_json: bool) -> None:
    from experiments.cli.table import render

    common.print_json(summary) if as_json else print(render(summary))


def run(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help=common.SCENARIO_HELP)],
    slots: Annotated[int | None, typer.Option(metavar="N", help="Slots to measure for each scheme.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Seed of the payload, channels and noise.")] = None,
    assignments: common.Assignments = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Where to log the run. Default: a new directory under runs/."),
    ] = None,
    remote: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Nodes to wait for, not to start: gnb,slow.")
    ] = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where the remote nodes connect.")] = None,
    keys: common.Keys = None,
    as_json: common.Json = False,
) -> None:
    """Run a trial, log it, and print its summary."""
    from experiments.cli.progress import progress_display
    from testbed.scenario.overrides import parse

    with common.bad_input_reported(as_json):
        resolved = _trial.load(scenario, map(parse, assignments or []), slots, seed)
        hosts = _trial.plan_hosts(resolved, remote or [], listen, keys)
        directory = _trial.choose_directory(scenario, out)
        started = False
        try:
            with progress_display(str(directory)) as display:

                def progress(done: int, total: int) -> None:
                    nonlocal started
                    started = True
                    display(done, total)
                    if hosts.remote and not done:
                        print(f"waiting on {hosts.listen} for {', '.join(hosts.remote)}", file=sys.stderr)

                result = _trial.carry_out(resolved, directory, hosts, progress)
        except RunFailed as failure:
            if failure.summary:
                _show(failure.summary, as_json)
            common.print_error(str(failure), as_json and not failure.summary)
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            # Until this run has started, whatever is in the directory may be another run's.
            if started:
                _show(_trial.summary(directory), as_json)
            elif as_json:
                common.print_json({"status": "interrupted"})
            raise typer.Exit(130) from None
        _show(result, as_json)


def summary(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="A run's directory.")],
    as_json: common.Json = False,
) -> None:
    """Print the summary of a run, finished or not."""
    with common.bad_input_reported(as_json):
        _show(_trial.summary(directory), as_json)
