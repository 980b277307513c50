"""`testbed inspect`."""

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import common
from experiments.cli.progress import progress_display
from radios.files import BadFile, expanded
from testbed.errors import BadInput

_POWERS = {"k": 3, "K": 3, "M": 6, "G": 9, "g": 9, "m": 6}  # nobody means millihertz


def hertz(text: str) -> float:
    """A flag's value in Hz, with or without a prefix and a unit.

    >>> hertz("15.36M"), hertz("-200 kHz"), hertz("3.5G"), hertz("7.68 MS/s"), hertz("1e6")
    (15360000.0, -200000.0, 3500000000.0, 7680000.0, 1000000.0)
    """
    found = re.fullmatch(r"(.*?)\s*([kmg]?)(hz|s/s|sps)?", text.strip().replace("−", "-"), re.IGNORECASE | re.ASCII)
    try:
        if found and math.isfinite(value := float(Decimal(found[1]).scaleb(_POWERS.get(found[2], 0)))):
            return value
    except (ArithmeticError, ValueError):
        pass
    raise typer.BadParameter(f"must be a number of Hz, such as 15.36e6, 15.36M, 200k or 3.5G, not {text!r}")


def _in_hertz(meaning: str) -> Any:
    return typer.Option(metavar="HZ", parser=hertz, help=meaning)


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Raw samples, SigMF, WAV, NumPy, MATLAB or CSV.")],
    sample_format: Annotated[
        str | None, typer.Option("--format", metavar="TYPE", help="Of a raw file: cf32 (default), cf64, ci16, cu8...")
    ] = None,
    rate: Annotated[float | None, _in_hertz("The sample rate, such as 15.36M, unless the file gives it.")] = None,
    frequency: Annotated[float | None, _in_hertz("The centre, such as 3.5G, unless the file gives it.")] = None,
    offset: Annotated[float | None, _in_hertz("Search only there, above the centre, not the whole band.")] = None,
    channel: Annotated[int, typer.Option(metavar="N", help="Which of a recording's channels, from 0.")] = 0,
    variable: Annotated[str | None, typer.Option(metavar="NAME", help="Which vector of a .mat or .npz file.")] = None,
    swap_iq: Annotated[bool, typer.Option("--swap-iq", help="Exchange I and Q, to undo a mirrored spectrum.")] = False,
    full_scale: Annotated[
        float | None, typer.Option(metavar="VALUE", help="The stored value at 0 dBFS: 2048 for 12 bits.")
    ] = None,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Draw the spectrum, as .png or .pdf.")] = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """Give a capture's level, clipping, DC and spectrum, and look for NR cells in it."""
    from experiments.inspection import describe, look_at
    from radios.captures import open_capture

    path = expanded(file)
    with common.errors_reported(as_json):
        if plot is not None and Path(plot).suffix.lower() not in (".png", ".pdf"):
            raise BadInput(f"--plot must name a .png or .pdf file, not {plot!r}")
        try:
            capture = open_capture(
                path, sample_format, rate, channel, full_scale, variable=variable, frequency_hz=frequency, swap=swap_iq
            )
            with progress_display("piece", [], "searching for cells") as show:
                result = look_at(capture, offset, lambda done, total: show(done, total) if total > 1 else None)
        except BadFile as error:
            raise BadInput(str(error)) from None
        if plot is not None:
            from experiments.inspection.plot import save

            save(result, path.name, expanded(plot), force)
    common.print_json(result) if as_json else print(describe(result))
