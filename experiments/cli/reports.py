"""`testbed report` and `testbed export`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import common
from radios.files import expanded

_Directory = Annotated[str, typer.Argument(metavar="DIR", help="A run's or a sweep's directory.")]
_Out = Annotated[str | None, typer.Option(metavar="DIR", help="Where to write. Default: that same directory.")]


def _write(files: Mapping[Path, bytes | Iterable[bytes]], force: bool, as_json: bool) -> None:
    from experiments.report.outputs import write

    paths = list(map(str, write(files, force)))
    common.print_json({"files": paths}) if as_json else print(*paths, sep="\n")


def report(directory: _Directory, out: _Out = None, force: common.Force = False, as_json: common.Json = False) -> None:
    """Write report.html, which needs no other file, its figures as PDF, and its gains as LaTeX."""
    from experiments.report.page import pages
    from experiments.report.runs import open_runs

    source = expanded(directory)
    with common.errors_reported(as_json):
        _write(pages(open_runs(source), source.resolve().name, expanded(out or source)), force, as_json)


def export(directory: _Directory, out: _Out = None, force: common.Force = False, as_json: common.Json = False) -> None:
    """Write the summary and every slot as CSV."""
    from experiments.report.export import tables
    from experiments.report.runs import open_runs

    source = expanded(directory)
    with common.errors_reported(as_json):
        _write(tables(open_runs(source), expanded(out or source)), force, as_json)
