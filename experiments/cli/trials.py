"""`testbed run`, `replay` and `summary`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments import _trial
from experiments.cli import common
from radios.files import expanded
from testbed.errors import RunFailed

_Out = Annotated[str | None, typer.Option(metavar="DIR", help="Where to log it. Default: a new directory under runs/.")]
_Record = Annotated[bool, typer.Option("--record", help="Keep every radio's samples as SigMF, for `testbed replay`.")]
_RecordLimit = Annotated[
    float | None,
    typer.Option(metavar="MB", help=f"Stop recording at this many megabytes. Default: {_trial.RECORD_MB}."),
]
_Report = Annotated[bool, typer.Option("--report", help="Write report.html too, and print only a short table.")]
_Live = Annotated[bool, typer.Option("--live", help="Serve a page on loopback that shows the link as it runs.")]
_LivePort = Annotated[int | None, typer.Option(metavar="PORT", min=1, max=65535, help="Its port. Default: a free one.")]
_Taps = Annotated[
    list[str] | None,
    typer.Option("--tap", metavar="NODE[.tx]=PORT", help="Publish what a radio receives, or sends, for GNU Radio."),
]


def enforce_thresholds(summary: dict[str, Any]) -> None:
    from experiments.notes import missed_thresholds

    if failures := missed_thresholds(summary.get("points", [{"values": {}, "summary": summary}])):
        print(f"error: thresholds were missed: {'; '.join(failures[:10])}", file=sys.stderr)
        raise typer.Exit(1)


def show(summary: dict[str, Any], as_json: bool, with_error: bool = True) -> None:
    from experiments.tables import render, render_sweep

    if as_json:
        common.print_json(summary)
    else:
        print(render_sweep(summary["points"]) if "points" in summary else render(summary, with_error))


def _show_with_report(summary: dict[str, Any], directory: Path, as_json: bool) -> None:
    """The figures come first, so that they are not lost if the report cannot be written."""
    from experiments.report.outputs import write
    from experiments.report.page import pages
    from experiments.report.runs import open_runs
    from experiments.tables import render_brief

    if as_json:
        common.print_json(summary)
    else:
        print(render_brief(summary), flush=True)
    with common.errors_reported(False):
        page, *_ = write(pages(open_runs(directory), directory.resolve().name, directory), False)
    print(f"\nThe report, with pictures and every figure: {page}", file=sys.stderr if as_json else sys.stdout)


def run(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help=common.SCENARIO_HELP)],
    slots: common.Slots = None,
    seed: common.Seed = None,
    assignments: common.Assignments = None,
    out: _Out = None,
    calibration: common.Calibration = None,
    record: _Record = False,
    record_limit: _RecordLimit = None,
    report: _Report = False,
    live: _Live = False,
    live_port: _LivePort = None,
    taps: _Taps = None,
    remote: common.Remote = None,
    listen: common.Listen = None,
    keys: common.Keys = None,
    as_json: common.Json = False,
) -> None:
    """Run a trial, log it, and print its summary."""
    from experiments.cli.progress import progress_display
    from testbed.scenario.overrides import parse

    with common.errors_reported(as_json), ExitStack() as stack:
        resolved = _trial.load(scenario, map(parse, assignments or []), slots, seed)
        resolved, profile = _trial.calibrated(resolved, calibration)
        hosts = _trial.plan_hosts(resolved, remote or [], listen, keys)
        watching = _trial.plan_watching(resolved, record, record_limit, taps or [], live or live_port is not None)
        directory = _trial.choose_directory(scenario, out)
        notes, started = [f"logging to {directory}", *common.waiting_note(hosts.listen, hosts.remote)], False
        if watching.live:
            notes.append(f"watch it at {stack.enter_context(_trial.live_page(directory, live_port or 0))}")
        try:
            with progress_display("slot", notes) as display:

                def progress(done: int, total: int) -> None:
                    nonlocal started
                    started = True
                    display(done, total)

                result = _trial.carry_out(resolved, directory, hosts, profile, progress, watching)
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
    if report:
        _show_with_report(result, directory, as_json)
    else:
        show(result, as_json)
    enforce_thresholds(result)


def replay(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="A run that was made with --record.")],
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a receiver's key: schemes=none/none,none/learned."),
    ] = None,
    out: _Out = None,
    as_json: common.Json = False,
) -> None:
    """Run the receivers again on a recording, with the same or other receive schemes."""
    from experiments._replaying import run_again
    from experiments.cli.progress import progress_display
    from testbed.scenario.overrides import parse

    with common.errors_reported(as_json), progress_display("slot", [], "starting the receivers") as progress:
        result = run_again(expanded(directory), map(parse, assignments or []), out, progress)
    show(result, as_json)
    enforce_thresholds(result)


def summary(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="A run's or a sweep's directory.")],
    as_json: common.Json = False,
) -> None:
    """Print the summary of a run or a sweep, finished or not."""
    with common.errors_reported(as_json):
        show(_trial.summary(directory), as_json)
