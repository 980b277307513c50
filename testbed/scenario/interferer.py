"""`[emulator.interferer]`: another tool's recording, made ready to be played into the emulated air."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, StrictBool

from radios.captures import open_capture
from radios.files import BadFile, expanded
from testbed.errors import BadInput
from testbed.scenario.table import Table
from testbed.scenario.values import between, hertz_between, name_list, shown

MOST_SAMPLES = 1 << 21  # at the cell's rate; so much of the recording is looped
_MOST_READ = 1 << 23


def _text(value: Any) -> str:
    if not (isinstance(value, str | Path) and str(value).strip() and "\0" not in str(value)):
        raise ValueError(f"must be text in quotes, not {shown(value)}")
    return str(value)


class Interferer(Table):
    file: Annotated[str, BeforeValidator(_text)]
    inr_db: Annotated[float, between(-50, 60)]
    offset_hz: Annotated[float, between(-1e9, 1e9)] = 0.0
    nodes: Annotated[tuple[str, ...], BeforeValidator(name_list)] | None = None
    format: Annotated[str, BeforeValidator(_text)] | None = None
    sample_rate_hz: Annotated[float, hertz_between(1e3, 1e9)] | None = None
    variable: Annotated[str, BeforeValidator(_text)] | None = None
    swap_iq: StrictBool = False

    def samples(self, rate_hz: int) -> bytes:
        """cf32 at the cell's rate, over the noise. What falls outside the sampled band is left out."""
        path = expanded(self.file)
        try:
            changed = tuple(each.stat().st_mtime_ns for each in path.parent.iterdir() if each.stem == path.stem)
        except OSError:
            changed = ()
        try:
            return _resampled(self, rate_hz, changed)
        except (BadInput, BadFile) as error:
            text = re.sub(r"--rate( HZ)?", "sample_rate_hz", str(error))
            text = re.sub(r" \(and, for a .*?\)", "", text)  # the level is inr_db, whatever the full scale
            text = re.sub(r"--format (cf\d\d)", r'format = "\1"', text)
            text = re.sub(r"--(format|variable)( NAME)?", r"\1", text)
            raise BadInput(f"emulator.interferer: {text}") from None


@lru_cache(maxsize=1)
def _resampled(table: Interferer, rate_hz: int, _changed: tuple[int, ...]) -> bytes:
    if 0 < abs(table.offset_hz) < 100:
        raise BadInput(f"offset_hz is in Hz, and {table.offset_hz:g} looks like MHz: write {table.offset_hz:g}e6")
    capture = open_capture(
        expanded(table.file),
        table.format,
        table.sample_rate_hz,
        variable=table.variable,
        swap=table.swap_iq,
        most_samples=_MOST_READ,
    )
    samples = capture.read(0, max(min(int(MOST_SAMPLES * capture.rate_hz / rate_hz), _MOST_READ), 1))
    if not (power := np.mean(np.abs(samples) ** 2)):
        raise BadInput(f"{table.file} begins with nothing but zeros")
    # A loop has a line spectrum, so moving its lines shifts and resamples it without a seam.
    count = max(round(len(samples) * rate_hz / capture.rate_hz), 1)
    lines = np.fft.fftshift(np.fft.fft(samples, norm="forward"))
    places = np.arange(len(lines)) - len(lines) // 2 + round(table.offset_hz * count / rate_hz)
    if not (inside := np.abs(places) < count / 2).any():
        raise BadInput(f"at offset_hz = {table.offset_hz:g}, all of {table.file} lies outside the sampled band")
    spectrum = np.zeros(count, np.complex128)
    spectrum[places[inside]] = lines[inside] * np.sqrt(10 ** (table.inr_db / 10) / power)
    return np.fft.ifft(spectrum, norm="forward").astype("<c8").tobytes()
