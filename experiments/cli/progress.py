"""Progress on standard error: a bar on a terminal, and a line for each tenth in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

_STARTING = "starting the nodes (the first run also compiles)"


def say(line: str) -> None:
    with suppress(BrokenPipeError):  # a reader that has left is no reason to fail a run
        print(line, file=sys.stderr)


@contextmanager
def progress_display(unit: str, notes: list[str], starting: str = _STARTING) -> Iterator[Callable[[int, int], None]]:
    """`notes` are printed once the work has begun, which is when it reports 0."""
    console = Console(stderr=True)
    live = console.is_terminal and not console.is_dumb_terminal
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) if live else nullcontext() as bar:
        task = bar.add_task(starting, total=None) if bar else TaskID(0)

        def show(done: int, total: int) -> None:
            if not done:
                for note in notes:
                    say(note)
            if bar:
                bar.update(task, completed=done, total=total, description=f"{unit}s" if done else starting)
            elif 10 * done // total != 10 * (done - 1) // total:
                say(f"{unit} {done} of {total}" if done else starting)

        yield show
