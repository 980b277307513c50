"""Searches a capture for NR cells, as a UE searches for its gNB."""

import statistics
from collections import defaultdict
from dataclasses import replace
from typing import Any

from experiments.captures import CaptureFile
from testbed.errors import BadInput
from testbed.phy import beacon, cell_search
from testbed.phy.cell_search import Sighting

SEARCHED_S = 0.165  # NR repeats its SS blocks at least every 160 ms
_SPACINGS_HZ = (30_000, 15_000)
_PIECE_S = 0.005
_OVERLAP_S = 0.0003  # one SS block at 15 kHz


def look_at(capture: CaptureFile, offset_hz: float) -> dict[str, Any]:
    rate_hz = capture.rate_hz
    if not abs(offset_hz) < rate_hz / 2:
        raise BadInput(f"--offset {offset_hz:g} lies outside the capture, which reaches ±{rate_hz / 2:g} Hz")
    if 0 < abs(offset_hz) < 100:
        raise BadInput(f"--offset is in Hz, and {offset_hz:g} looks like MHz: write {offset_hz:g}e6")
    searched = min(capture.samples, round(SEARCHED_S * rate_hz))
    spacings = [spacing for spacing in _SPACINGS_HZ if beacon.LENGTH * spacing <= rate_hz]
    sightings: dict[tuple[int, int], list[Sighting]] = defaultdict(list)
    for first in range(0, searched * bool(spacings), round(_PIECE_S * rate_hz)):
        samples = capture.read(first, round((_PIECE_S + _OVERLAP_S) * rate_hz))
        for spacing_hz in spacings:
            for seen in cell_search.search(samples, rate_hz, spacing_hz, offset_hz):
                sightings[seen.cell_id, spacing_hz].append(replace(seen, start_sample=first + seen.start_sample))

    cells = [
        {
            "cell_id": cell_id,
            "cfo_hz": statistics.median(each.cfo_hz for each in seen),
            "start_sample": round(min(each.start_sample for each in seen)),
            "spacing_hz": spacing_hz,
            "correlation": max(each.strength for each in seen),
        }
        for (cell_id, spacing_hz), seen in sightings.items()
    ]
    return {
        "samples": capture.samples,
        "sample_rate_hz": rate_hz,
        "searched_samples": searched * bool(spacings),
        "cells": sorted(cells, key=lambda cell: -cell["correlation"]),
    }


def describe(result: dict[str, Any]) -> str:
    rate_hz = result["sample_rate_hz"]
    lines = [f"{result['samples']} samples at {rate_hz / 1e6:g} MS/s: {result['samples'] / rate_hz:.4g} s"]
    for cell in result["cells"]:
        lines.append(
            f"cell {cell['cell_id']}: {cell['spacing_hz'] // 1000} kHz, first SS block at sample "
            f"{cell['start_sample']}, carrier offset {cell['cfo_hz']:+.0f} Hz, correlation {cell['correlation']:.2f}"
        )
    if not result["searched_samples"]:
        lines.append("no NR cell: the capture is narrower than an SS block")
    elif not result["cells"]:
        lines.append(
            f"no NR cell in the first {result['searched_samples'] / rate_hz:.3g} s, within 200 kHz of --offset"
        )
    return "\n".join(lines)
