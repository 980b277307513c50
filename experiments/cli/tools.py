"""`testbed doctor` and `testbed inspect`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from experiments import _trial
from experiments.cli import common
from testbed.errors import BadInput


def doctor(
    scenario: Annotated[str | None, typer.Argument(metavar="[SCENARIO]", help=common.SCENARIO_HELP)] = None,
    assignments: common.Assignments = None,
    node: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Check only this node's radio. Repeatable.")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Check the install and, with a scenario, its radios. It only listens."""
    from experiments.doctor import examine
    from testbed.scenario.overrides import parse

    with common.bad_input_reported(as_json):
        if scenario is None and (assignments or node):
            raise BadInput("--set and --node need a scenario")
        resolved = None if scenario is None else _trial.load(scenario, map(parse, assignments or []), None, None)
        checks = examine(resolved, node)
    healthy = all(check.status != "problem" for check in checks)
    if as_json:
        common.print_json({"ok": healthy, "checks": [asdict(check) for check in checks]})
    else:
        print(*(f"{check.status:8} {check.name}: {check.detail}" for check in checks), sep="\n")
    raise typer.Exit(0 if healthy else 1)


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Raw samples, or either file of a SigMF recording.")],
    sample_format: Annotated[
        str | None, typer.Option("--format", metavar="cf32|ci16|ci8", help="Of a raw file. Default: cf32.")
    ] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The sample rate, unless the file gives it.")] = None,
    offset: Annotated[float, typer.Option(metavar="HZ", help="Where to search, above the capture's centre.")] = 0.0,
    as_json: common.Json = False,
) -> None:
    """Look for NR cells in a capture."""
    from experiments.captures import open_capture
    from experiments.inspection import describe, look_at

    with common.bad_input_reported(as_json):
        result = look_at(open_capture(Path(file).expanduser(), sample_format, rate), offset)
    common.print_json(result) if as_json else print(describe(result))
