"""The `testbed` command. Exit status: 0 done, 1 failed, 2 bad input, 130 interrupted."""

import io
import json
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from experiments import _trial, presets
from testbed.errors import BadInput, RunFailed

app = typer.Typer(
    help="An SDR testbed for waveform research: a 5G NR cell of mixed numerologies, with adaptive windowing.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")
]


def _show(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        from experiments.cli.table import render

        print(render(summary))


def _print_error_json(message: str) -> None:
    print(json.dumps({"status": "failed", "error": message}))


@contextmanager
def _errors_reported(as_json: bool) -> Iterator[None]:
    try:
        yield
    except (BadInput, RunFailed) as error:
        if isinstance(error, RunFailed) and error.summary:
            _show(error.summary, as_json)
        elif as_json:
            _print_error_json(str(error))
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, BadInput) else 1) from None


@app.command()
def run(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help=f"A TOML file, or a preset: {', '.join(presets.names())}."),
    ],
    slots: Annotated[int | None, typer.Option(metavar="N", help="Slots to measure for each scheme.")] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Seed of the payload, channels and noise.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Override a key: ue.slow.channel.snr_db=20. Repeatable."
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Where to log the run. Default: a new directory under runs/."),
    ] = None,
    as_json: _Json = False,
) -> None:
    """Run a trial, log it, and print its summary."""
    from experiments.cli.progress import progress_display
    from testbed.scenario.overrides import parse

    with _errors_reported(as_json):
        resolved = _trial.load(scenario, map(parse, assignments or []), slots, seed)
        directory = _trial.choose_directory(scenario, out)
        started = False
        try:
            with progress_display(str(directory)) as display:

                def progress(done: int, total: int) -> None:
                    nonlocal started
                    started = True
                    display(done, total)

                result = _trial.carry_out(resolved, directory, progress)
        except KeyboardInterrupt:
            # Until this run has started, whatever is in the directory may be another run's.
            if started:
                _show(_trial.summary(directory), as_json)
            elif as_json:
                print(json.dumps({"status": "interrupted"}))
            raise typer.Exit(130) from None
        _show(result, as_json)


@app.command()
def summary(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="A run's directory.")],
    as_json: _Json = False,
) -> None:
    """Print the summary of a run, finished or not."""
    with _errors_reported(as_json):
        _show(_trial.summary(directory), as_json)


_UsageError: Any = typer.BadParameter.__base__  # Typer does not export it
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _interrupt(*_: object) -> None:
    for number in _STOP_SIGNALS:  # a second one must not cut the clean-up short
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def main() -> None:
    for number in _STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup stays in force
            signal.signal(number, _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a UE's name may not fit the terminal's encoding
    try:
        sys.exit(app(prog_name="testbed", standalone_mode=False))
    except typer.Abort:
        sys.exit(130)
    except _UsageError as error:
        if "--json" in sys.argv:
            _print_error_json(error.format_message())
        error.show()
        sys.exit(2)
