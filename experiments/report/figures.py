"""The figures of a report. Each is None where the run has nothing for it."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.report.runs import Run
from experiments.sweep.directory import DAMAGED, FAILED, PENDING, tally
from experiments.sweep.plan import label
from testbed.phy.spectrum import RESOLUTION_HZ
from testbed.runlog.summary import reading
from testbed.scenario.carrier import stored_allocations
from testbed.schemes import ALONE, BASELINE, transmitter_of

_TIME_BINS = 50
_MOST_UES = 4  # in figures that have a panel for each
_MOST_CURVES = 4
_SETTLING_SLOTS = 10  # of link adaptation, which starts at the lowest MCS
_WITHOUT_INTERFERENCE = "without\ninterference"
_SHORTFALLS: dict[str, dict[str, Any]] = {
    DAMAGED: {"color": "orange", "alpha": 0.25, "linewidth": 10},
    FAILED: {"color": "red", "linestyle": ":"},
}


def canvas(title: str, emulated: bool, rows: int, columns: int, size: tuple[float, float], **shared: Any) -> Any:
    """A figure and its (row, column) axes. `size` is that of one panel, in inches."""
    figure = Figure(figsize=(max(columns * size[0] + 1.5, 7), rows * size[1] + 0.9), layout="constrained")
    figure.suptitle(f"{title} (emulated)" if emulated else title)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", ":")[index // 10 % 3]}


def finish(figure: Figure) -> Figure:
    """A grid on every panel, and one legend for all."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        entries |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside right center", fontsize=9)
    return figure


def mean_db(spectra_db: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.mean(10 ** (spectra_db / 10), axis=0))


def megahertz(spectrum: np.ndarray) -> np.ndarray:
    return (np.arange(len(spectrum)) - len(spectrum) // 2) * RESOLUTION_HZ / 1e6


def _gains_without_interference(panel: Axes, schemes: dict[str, Any]) -> None:
    """Each a little below the gain over all slots."""
    for place, (name, scheme) in enumerate(schemes.items()):
        if name != BASELINE and (gain := scheme["gain_without_interference_pct"]) is not None:
            panel.plot(gain, place + 0.25, "D", color="0.5", markersize=4, label=_WITHOUT_INTERFERENCE)
            if interval := scheme["gain_without_interference_ci95_pct"]:
                panel.hlines(place + 0.25, *interval, color="0.5")


def _gains(panel: Axes, schemes: dict[str, Any]) -> None:
    for place, (name, scheme) in enumerate(schemes.items()):
        if (gain := scheme["gain_pct"]) is None:
            continue
        if interval := scheme["gain_ci95_pct"]:
            panel.errorbar(gain, place, xerr=[[gain - interval[0]], [interval[1] - gain]], fmt="ko", capsize=3)
        else:
            panel.plot(gain, place, "ko", fillstyle="none", label="too few drops\nfor an interval")
        if name == ALONE:
            panel.axvline(gain, color="0.4", linestyle="--", linewidth=1, label=f"the ceiling, {ALONE}")
    panel.axvline(0, color="0.6", zorder=0)
    panel.set(yticks=range(len(schemes)), yticklabels=list(schemes), ylim=(len(schemes) - 0.5, -0.5))
    panel.set_xlabel(f"gain over {BASELINE} with its 95 % interval, %")


def comparison(run: Run) -> Figure:
    """The gains, and beside them what they come from and what they cost."""
    schemes = run.summary["schemes"]
    emissions = np.array([each["emission_dbc"] for each in schemes.values()], float)
    widths = [2, 1, 1] if np.isfinite(emissions).any() else [2, 1]
    figure, ((gains, errors, *price),) = canvas(
        "Gain over plain CP-OFDM",
        run.summary["emulated"],
        1,
        len(widths),
        (8.6 / len(widths), 0.35 * len(schemes) + 1),
        sharey=True,
        width_ratios=widths,
    )
    _gains(gains, schemes)
    if run.summary["interfered_slots"]:
        _gains_without_interference(gains, schemes)
    for panel in price:
        panel.plot(emissions, range(len(schemes)), "ks")
        panel.set_xlabel("emission, dBc")
    # Schemes whose MCS is adapted differ in modulation, so their raw errors say nothing.
    adapted = any(len({each["ues"][ue]["mcs_mean"] for each in schemes.values()}) > 1 for ue in run.ues)
    key, scale, title = ("mcs_mean", 1, "mean MCS") if adapted else ("raw_ber", 100, "raw BER, %")
    for ue in run.ues:
        values = np.array([each["ues"][ue][key] for each in schemes.values()], float)
        errors.plot(scale * values, range(len(schemes)), "o", label=f" {ue}")
    errors.set_xlabel(title)
    return finish(figure)


def over_time(run: Run) -> Figure:
    ues, width = run.ues[:_MOST_UES], -(-run.summary["slots"] // _TIME_BINS)
    figure, axes = canvas(
        f"Goodput over time, in steps of {width} slot{'s' * (width > 1)}",
        run.summary["emulated"],
        len(ues),
        1,
        (8, 2.2),
        sharex=True,
    )
    query = """SELECT MIN(slot), TOTAL(good_bits) / TOTAL(slots) FROM whole_downlink
        WHERE scheme = ? AND ue = ? GROUP BY slot / ? ORDER BY 1"""
    with reading(run.directory) as database:
        for (panel,), ue in zip(axes, ues, strict=True):
            for index, (name, scheme) in enumerate(run.summary["schemes"].items()):
                slots, bits = np.array(list(map(tuple, database.execute(query, [name, ue, width])))).T
                edges = [*slots, max(run.summary["slots"], slots[-1] + 1)]
                panel.stairs(bits / scheme["air_time_s"] / 1e6, edges, baseline=None, label=name, **style(index))
            panel.set(ylabel=f"{ue}, Mbit/s", ylim=(0, 1.06 * panel.dataLim.ymax or 1))
    axes[-1, 0].set_xlabel("slot")
    return finish(figure)


def spectra(run: Run) -> Figure | None:
    ues = run.ues[:_MOST_UES]
    figure, axes = canvas(
        "Each UE's share of the transmitted spectrum", run.summary["emulated"], len(ues), 1, (8, 2.6), sharex=True
    )
    turns = {transmitter_of(name): name for name in run.summary["schemes"]}
    for (panel,), ue in zip(axes, ues, strict=True):
        for index, (turn, name) in enumerate(turns.items()):
            if not len(found := run.snapshots("spectrum_db", name, ue, 100)):
                return None
            panel.plot(megahertz(found[0]), mean_db(found), label=turn, linewidth=1, **style(index))
        panel.set(ylabel=f"{ue}, dB", ylim=(mean_db(found).max() - 80, mean_db(found).max() + 5))
    axes[-1, 0].set_xlabel("from the carrier, MHz")
    return finish(figure)


def constellations(run: Run) -> Figure | None:
    """Of one slot, since an adapted MCS gives each its own modulation."""
    with reading(run.directory) as database:
        slot = database.execute("SELECT MAX(slot) FROM snapshots WHERE symbols NOTNULL").fetchone()[0]
    if slot is None:
        return None
    pairs = [(name, ue) for ue in run.ues[:_MOST_UES] for name in run.summary["schemes"]]
    columns = min(len(run.summary["schemes"]), 5)
    adapts = any(
        ue["code"] == "ldpc" and ue.get("mcs") in (None, "auto") for ue in run.summary["scenario"]["ue"].values()
    )
    title = f"Equalised symbols of slot {slot}" + ", before the MCS has settled" * (adapts and slot < _SETTLING_SLOTS)
    figure, axes = canvas(
        title, run.summary["emulated"], -(-len(pairs) // columns), columns, (2, 2.2), sharex=True, sharey=True
    )
    for panel in axes.flat[len(pairs) :]:
        panel.set_visible(False)
    for panel, (name, ue) in zip(axes.flat, pairs, strict=False):
        symbols = run.snapshots("symbols", name, ue, first=slot).ravel()
        panel.plot(symbols.real, symbols.imag, ".", markersize=1, rasterized=True)
        panel.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect="equal")
        panel.set_title(f"{ue}: {name}", fontsize="medium")
    return figure


def window_maps(run: Run) -> Figure | None:
    ues, maps = run.ues[:_MOST_UES], {}
    for name in run.summary["schemes"]:
        for title, column in ((f"T, {transmitter_of(name)}", "tx_windows"), (f"R, {name}", "rx_windows")):
            found = [run.snapshots(column, name, ue, 1) for ue in ues]
            if any(each.size and np.ptp(each) for each in found):
                maps[title] = found
    if not maps:
        return None
    figure, axes = canvas("Window lengths in the first slot", run.summary["emulated"], len(maps), len(ues), (4.6, 1.7))
    for row, (title, found) in zip(axes, maps.items(), strict=True):
        for panel, ue, lengths in zip(row, ues, found, strict=True):
            if lengths.size:
                first = stored_allocations(run.summary["scenario"])[ue].first - 0.5
                extent = first, first + lengths.shape[1], -0.5, lengths.shape[2] - 0.5
                image = panel.imshow(
                    lengths[0].T, aspect="auto", origin="lower", vmin=0, extent=extent, interpolation="nearest"
                )
                figure.colorbar(image, ax=panel, label="samples")
            panel.set_title(f"{ue}: {title}", fontsize="medium")
            panel.set_ylabel("symbol")
    for panel in axes[-1]:
        panel.set_xlabel("subcarrier")
    return figure


def _curves(gain: Axes, goodput: Axes, series: list[dict[str, Any]], places: list[float], names: list[str]) -> None:
    """No line runs through a damaged or a failed point."""
    damaged, at = np.array([point["status"] == DAMAGED for point in series]), np.array(places)
    interfered = np.array([bool(point["summary"] and point["summary"]["interfered_slots"]) for point in series])
    for index, name in enumerate(names):
        found: list[dict[str, Any]] = [
            point["summary"]["schemes"].get(name, {}) if point["summary"] else {} for point in series
        ]
        look = style(index)
        for panel, key, scale in ((goodput, "fair_goodput_bps", 1e-6), (gain, "gain_pct", 1)):
            values = scale * np.array([each.get(key) for each in found], float)
            panel.plot(at, np.where(damaged, np.nan, values), marker=".", label=name, **look)
            panel.plot(at[damaged], values[damaged], "x", color=look["color"])
        limits = np.array([each.get("gain_ci95_pct") or [None] * 2 for each in found], float)
        gain.vlines(at, *limits.T, color=look["color"], alpha=0.5)
        if name != BASELINE and interfered.any():
            clean = np.array([each.get("gain_without_interference_pct") for each in found], float)
            gain.plot(at[interfered], clean[interfered], "D", color=look["color"], markersize=4, fillstyle="none")
    if interfered.any():
        gain.plot([], [], "D", color="0.5", markersize=4, fillstyle="none", label=_WITHOUT_INTERFERENCE)
    for point, place in zip(series, places, strict=True):
        if look := _SHORTFALLS.get(point["status"], {}):
            for panel in (gain, goodput):
                panel.axvline(place, label=f"{point['status']} point", zorder=0, **look)


def across_sweep(points: list[dict[str, Any]]) -> Figure:
    """Against the key with the most values, with a row of panels for each combination of the others."""
    fallen_short, points = tally(points), [point for point in points if point["status"] != PENDING]
    key = max(points[0]["values"], key=lambda each: len({str(point["values"][each]) for point in points}))
    curves: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for point in points:
        curves[label({name: value for name, value in point["values"].items() if name != key})].append(point)
    shown = list(curves.items())[:_MOST_CURVES]
    title = "The sweep" + (f": the first {len(shown)} of {len(curves)} series" if len(shown) < len(curves) else "")
    if fallen_short:
        title += f"; of its points, {fallen_short}"
    summaries = [point["summary"] for point in points if point["summary"]]
    figure, axes = canvas(title, any(each["emulated"] for each in summaries), len(shown), 2, (4.4, 3))
    numeric = all(type(point["values"][key]) in (int, float) for point in points)
    names = list(dict.fromkeys(name for each in summaries for name in each["schemes"]))
    for (gain, goodput), (others, series) in zip(axes, shown, strict=True):
        if numeric:
            series = sorted(series, key=lambda point: point["values"][key])
        values = [point["values"][key] for point in series]
        places = values if numeric else list(range(len(values)))
        _curves(gain, goodput, series, places, names)
        if not numeric:
            for panel in (gain, goodput):
                panel.set_xticks(places, [str(value).replace("$", r"\$") for value in values])
        goodput.set(xlabel=key, ylabel="fair goodput, Mbit/s")
        goodput.set_title(others.replace("$", r"\$").replace(", ", "\n"), fontsize="small")
        gain.set(xlabel=key, ylabel="gain and 95 % interval, %")
    return finish(figure)


def of_run(run: Run) -> dict[str, Figure]:
    drawn = {
        draw.__name__.replace("_", "-"): draw(run)
        for draw in (comparison, over_time, spectra, constellations, window_maps)
    }
    return {name: figure for name, figure in drawn.items() if figure}
