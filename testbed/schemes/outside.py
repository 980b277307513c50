"""Runs a scheme from another package. It sees plain arrays, whose names later releases keep (docs/own-scheme.md)."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib.metadata import EntryPoint
from typing import Any

import numpy as np

from testbed.errors import RunFailed
from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real
from testbed.phy.frame import LinkFormat
from testbed.schemes.interface import Heard, Job, Shaped, windowed
from testbed.windowing.receive import demodulate


@dataclass(frozen=True)
class Sending:
    slot: int
    fft_size: int
    subcarriers: Ints
    prefixes: Ints
    samples: Complex
    grid: Complex
    channel: Complex


@dataclass(frozen=True)
class Receiving(Sending):
    disturbance: Real


def _frame(link: LinkFormat) -> tuple[int, Ints, Ints]:
    return link.layout.fft_size, link.layout.allocation.subcarriers, np.array(link.layout.prefixes)


@contextmanager
def _blamed(part: EntryPoint) -> Iterator[None]:
    """What it prints must not get into `--json`, and what it raises must say where."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise RunFailed(
            f"the scheme {part.name} ({part.value}) raised {error!r} in {place.filename}, line {place.lineno}"
        ) from error


def load(part: EntryPoint) -> Callable[[Any], Any]:
    with _blamed(part):
        found = part.load()
        started = found() if isinstance(found, type) else found
    if not callable(started):
        raise RunFailed(f"the scheme {part.name} ({part.value}) is neither a function nor a class with __call__")
    return _blamed(part)(started)


def _lengths_or_values(name: str, result: Any, link: LinkFormat, longest: Ints | int, shape: tuple[int, ...]) -> Any:
    """Whole numbers are window lengths, and complex ones replace the signal."""
    values, grid_shape = np.asarray(result), link.layout.shape
    if values.dtype.kind == "c" and values.shape == shape:
        if not np.isfinite(values).all():
            raise RunFailed(f"the scheme {name} returned values that are not finite")
        return values.astype(np.complex128)
    if values.dtype.kind in "iu" and values.shape in ((), (grid_shape[0], 1), grid_shape):
        if (values < 0).any() or (values > longest).any():
            raise RunFailed(f"the scheme {name} returned a window length below 0, or longer than the prefix")
        return np.broadcast_to(values, grid_shape).astype(np.int64)
    raise RunFailed(
        f"the scheme {name} must return whole window lengths of shape {grid_shape}, "
        f"or complex values of shape {shape}, not {values.dtype} of shape {values.shape}"
    )


class Transmitter:
    def __init__(self, part: EntryPoint) -> None:
        self._name, self._function = part.name, load(part)

    def __call__(self, job: Job) -> list[Shaped]:
        ues = [
            Sending(
                job.seed[1],
                *_frame(link),
                ofdm.modulate(each.layout, each.grid),
                each.grid.copy(),
                each.channel.response(each.layout),
            )
            for each, link in zip(job.downlinks, job.links, strict=True)
        ]
        if not isinstance(results := self._function(ues), list | tuple) or len(results) != len(ues):
            raise RunFailed(f"the scheme {self._name} must return a list with one entry for each of the {len(ues)} UEs")
        shaped = []
        for result, each, link in zip(results, job.downlinks, job.links, strict=True):
            values = _lengths_or_values(self._name, result, link, _frame(link)[2], (link.layout.samples,))
            unwindowed = np.zeros(link.layout.shape, np.int64)
            shaped += [Shaped(values, unwindowed)] if values.dtype.kind == "c" else windowed([each], [values])
        return shaped


class Receiver:
    def __init__(self, part: EntryPoint) -> None:
        self._name, self._function = part.name, load(part)

    def __call__(self, heard: Heard) -> tuple[Ints, Complex]:
        layout = heard.link.layout
        # Copies, since other schemes work on the same capture.
        arrays = heard.samples[: layout.samples].copy(), heard.grid.copy(), heard.channel.response.copy()
        result = self._function(Receiving(heard.slot, *_frame(heard.link), *arrays, heard.channel.disturbance.copy()))
        values = _lengths_or_values(self._name, result, heard.link, min(layout.prefixes), layout.shape)
        if values.dtype.kind == "c":
            return np.zeros(layout.shape, np.int64), values
        return values, demodulate(layout, heard.samples, heard.ramps, values)
