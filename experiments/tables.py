"""The summary as tables and notes, which the terminal and the report share, and as plain text."""

from dataclasses import dataclass
from typing import Any

from experiments import damage, timing_text
from experiments.notes import brief_notes, notes_on_run, notes_on_sweep
from experiments.sweep.directory import DAMAGED, FAILED, only_stepped, shortfall, tally
from experiments.sweep.plan import label
from testbed.health.power import MOST_POWER_DB
from testbed.phy.tx_quality.emission import LEAST_ACLR_DB
from testbed.runlog.figures.traffic import has_harq
from testbed.schemes import ALONE, BASELINE, in_words


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    words: int  # so many of the first columns are text, and the rest numbers


def _number(value: float | None, form: str, scale: float = 1) -> str:
    return "-" if value is None else format(value * scale, form)


def _interval(limits: list[float] | None, form: str) -> str:
    return f"{limits[0]:{form}} to {limits[1]:{form}}" if limits else "-"


def _estimate(scheme: dict[str, Any], key: str, form: str) -> list[str]:
    """A percentage and its interval."""
    return [_number(scheme[f"{key}_pct"], form), _interval(scheme[f"{key}_ci95_pct"], form)]


def _emulated(summaries: list[dict[str, Any]]) -> str:
    return " (emulated)" if any(summary["emulated"] for summary in summaries) else ""


def _mark(summary: dict[str, Any]) -> str:
    return _emulated([summary]) + damage.mark(summary)


def columns(header: list[str], rows: list[list[str]], words: int) -> list[str]:
    """The first `words` columns are text. A narrow terminal must not cut a digit, so none is fitted to it."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    aligned = [
        [cell.ljust(widths[n]) if n < words else cell.rjust(widths[n]) for n, cell in enumerate(row)]
        for row in (header, *rows)
    ]
    return ["  ".join(row).rstrip() for row in aligned]


def _bler(value: float | None) -> str:
    return _number(value, ".4f" if not value or value >= 1e-3 else ".1e")


def _figures(ue: dict[str, Any], harq: bool) -> list[str]:
    cells = [_number(ue["goodput_bps"], ".4f", 1e-6), _bler(ue["bler"])]
    if harq:
        cells.append(_bler(ue["residual_bler"]))
    return [*cells, _number(ue["raw_ber"], ".3e"), _number(ue["evm_db"], ".2f")]


def links(summary: dict[str, Any]) -> list[Table]:
    """The uplink's table and the downlink's."""
    schemes, mark, harq = summary["schemes"], _mark(summary), has_harq(summary["scenario"])
    errors = [*(["first-try BLER", "residual BLER"] if harq else ["BLER"]), "raw BER", "EVM dB"]
    adapted = bool(summary["traffic"])  # the uplink's MCS
    with_mcs = any(ue["mcs_mean"] is not None for scheme in schemes.values() for ue in scheme["ues"].values())
    lost = ["outage", "missed"] if summary["outages"] else ["missed"]
    uplink = [
        [name, "yes" if ue["coded"] else "no", *_figures(ue, harq)]
        + [_number(ue["mcs_mean"], ".1f")] * adapted
        + [str(ue[f"{kind}_slots"]) for kind in lost]
        for name, ue in summary["uplink"].items()
    ]
    downlink = [
        [scheme, name, *_figures(ue, harq)]
        + [_number(ue[key], ".2f") for key in ("tx_window_mean", "rx_window_mean")]
        + [_number(ue[key], ".1f") for key in ["mcs_mean"] * with_mcs + ["csi_error_db"]]
        + [str(ue[f"{kind}_slots"]) for kind in lost]
        for scheme in schemes
        for name, ue in schemes[scheme]["ues"].items()
    ]
    return [
        Table(
            f"Uplink{mark}",
            ["UE", "coded", "goodput Mbit/s of uplink air time", *errors, *["MCS"] * adapted, *lost],
            uplink,
            2,
        ),
        Table(
            f"Downlink{mark}; T and R are the mean window lengths, in samples",
            ["scheme", "UE", "goodput Mbit/s", *errors, "T", "R", *["MCS"] * with_mcs, "CSI error dB", *lost],
            downlink,
            2,
        ),
    ]


def traffic(summary: dict[str, Any]) -> list[Table]:
    """The table of IP packets, if the run carried any."""
    rows = [
        [name, summary["nodes"].get(name, {}).get("address") or "-", direction]
        + [str(link[key]) for key in ("packets", "bytes", "dropped_packets", "retransmissions")]
        + [_number(link[key], ".4f", 1e-6) for key in ("throughput_bps", "peak_throughput_bps")]
        + [_number((link["latency_s"] or {}).get(key), ".1f", 1e3) for key in ("median", "p99")]
        for name, links in summary["traffic"].items()
        for direction, link in links.items()
    ]
    header = ["UE", "address", "direction", "packets", "bytes", "dropped", "blocks resent"]
    header += ["mean Mbit/s", "busiest second", "median latency ms", "p99"]
    return [Table(f"IP packets delivered, over wall time{_mark(summary)}", header, rows, 3)] if rows else []


def _beside_limit(value: float | None, limit: float | None, highest: bool) -> str:
    """
    >>> _beside_limit(13.81, 12.5, highest=True), _beside_limit(51.0, 45, highest=False)
    ('13.8 (12.5) !', '51.0 (45)')
    """
    if value is None or limit is None:
        return _number(value, ".1f")
    broken = value > limit if highest else value < limit
    return f"{value:.1f} ({limit:g}){' !' if broken else ''}"


def transmitter(summary: dict[str, Any]) -> list[Table]:
    """What each scheme sends, and what the UEs hear outside the channel. A log of format 3 or earlier has neither."""
    schemes, ues = summary["schemes"], list(summary["scenario"]["ue"])
    if all(scheme["tx_power_db"] is None for scheme in schemes.values()):
        return []
    sent, heard = [], []
    for name, scheme in schemes.items():
        power_db = scheme["tx_power_db"]
        row = [name, _beside_limit(scheme["aclr_db"], LEAST_ACLR_DB, highest=False)]
        row += [_beside_limit(scheme["tx_evm_pct"][ue], scheme["tx_evm_limit_pct"][ue], highest=True) for ue in ues]
        power = _number(power_db, "z.2f") + (" !" if abs(power_db or 0) > MOST_POWER_DB else "")
        sent.append([*row, _number(scheme["papr_db"], ".1f"), power])
        for ue, figures in scheme["ues"].items():
            if figures["heard_emission_dbc"] is not None:
                levels = scheme["emission_dbc"], figures["heard_emission_dbc"], figures["heard_emission_floor_dbc"]
                heard.append([name, ue, *(_number(level, ".1f") for level in levels)])
    title = f"The transmitter{_mark(summary)}; limits are in brackets, and ! marks a figure beyond its limit"
    header = ["scheme", "ACLR dB", *(f"EVM % of {ue}" for ue in ues), "PAPR dB", f"power dB (±{MOST_POWER_DB:g})"]
    tables = [Table(title, header, sent, 1)]
    if heard:
        title = f"Emission as the UEs heard it{_mark(summary)}, which cannot lie below their noise"
        tables.append(Table(title, ["scheme", "UE", "sent dBc", "heard dBc", "noise floor dBc"], heard, 2))
    return tables


def _comparison(summaries: list[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each scheme of each run. A column that no run has anything for is left out."""
    schemes = [each for summary in summaries for each in summary["schemes"].items()]
    with_shares = any(name == ALONE for name, _ in schemes)
    gain_titles = {"gain": "gain %"}
    if any(summary["interfered_slots"] for summary in summaries):
        gain_titles["gain_without_interference"] = "gain % without interference"
    prices = {"emission_dbc": "emission dBc", "aclr_db": "ACLR dB"}
    prices = {key: title for key, title in prices.items() if any(scheme[key] is not None for _, scheme in schemes)}
    rows = []
    for name, scheme in schemes:
        row = [_number(scheme["fair_goodput_bps"], ".4f", 1e-6)]
        for key in gain_titles:
            row += ["", ""] if name == BASELINE else _estimate(scheme, key, "+.2f")
        if with_shares:
            row += ["", ""] if name in (BASELINE, ALONE) else _estimate(scheme, "gap_share", ".0f")
        rows.append(row + ["" if name == ALONE else _number(scheme[key], ".1f") for key in prices])
    header = ["fair goodput Mbit/s"]
    for title in gain_titles.values():
        header += [title, "95 % interval"]
    if with_shares:
        header += ["share of gap %", "95 % interval"]
    return [*header, *prices.values()], rows


def gains(summary: dict[str, Any]) -> Table:
    header, rows = _comparison([summary])
    named = [[name, *row] for name, row in zip(summary["schemes"], rows, strict=True)]
    return Table(f"Gain over plain CP-OFDM{_mark(summary)}", ["scheme", *header], named, 1)


def _status(point: dict[str, Any]) -> str:
    if only_stepped(point):
        return f"{DAMAGED}, a level step"
    if point["status"] == DAMAGED:
        return f"{DAMAGED}, {100 * point['missed_share']:.1f} % missed"
    return str(point["status"])


def sweep(points: list[dict[str, Any]]) -> Table:
    """A row for each scheme of each measured point, and one for each failed point. `points` are the JSON's."""
    summaries = [point["summary"] for point in points if point["summary"]]
    header, figures = _comparison(summaries)
    fallen_short, remaining, rows = tally(points), iter(figures), []
    for point in points:
        place = [str(value) for value in point["values"].values()]
        if fallen_short:
            place.append(_status(point))
        if summary := point["summary"]:
            rows += [[*place, name, str(summary["slots"]), *next(remaining)] for name in summary["schemes"]]
        elif point["status"] == FAILED:
            rows.append([*place, "-", "-", *["-"] * len(header)])
    title, words = f"Sweep{_emulated(summaries)}: {len(summaries)} of {len(points)} points", [*points[0]["values"]]
    if fallen_short:
        title, words = f"{title}; {fallen_short}", [*words, "status"]
    return Table(title, [*words, "scheme", "slots", *header], rows, len(words) + 1)


def shortfalls(points: list[dict[str, Any]]) -> list[str]:
    """A line on each failed or damaged point."""
    return [f"The point {label(point['values'])} {text}" for point in points if (text := shortfall(point))]


def heading(summary: dict[str, Any], with_error: bool = True) -> list[str]:
    """Lines on what was run, and how it ended."""
    status = "still running" if summary["running"] else summary["status"]
    lines = [
        f"{summary['directory']}: {status}{_mark(summary)}",
        f"slots: {summary['slots']} of {summary['scenario']['slots']}, "
        f"drops: {summary['drops']}, seed: {summary['seed']}, schedule: {summary['schedule']}, "
        f"csi: {summary['csi']}{', calibrated' * summary['calibrated']}",
    ]
    if summary["timing"]:
        lines += timing_text.lines(summary)
    if summary["replay_of"]:
        lines.append(f"a replay of {summary['replay_of']}")
    if summary["emulated"] and (interferer := summary["scenario"]["emulator"].get("interferer")):
        lines.append(f"interferer: {interferer['file']}, on average {interferer['inr_db']:g} dB over the noise")
    if summary["recorded_slots"]:
        lines.append(f"recorded slots: {summary['recorded_slots']}")
    if summary["error"] and with_error:
        lines.append(summary["error"])
    return lines


def _text(table: Table) -> list[str]:
    return [table.title, *columns(table.header, table.rows, table.words)]


def _paragraphs(*parts: list[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def render(summary: dict[str, Any], with_error: bool = True) -> str:
    if not summary["slots"]:
        return _paragraphs(heading(summary, with_error), [f"warning: {each}" for each in summary["warnings"]])
    return _paragraphs(
        heading(summary, with_error),
        *map(_text, [*links(summary), *transmitter(summary), gains(summary), *traffic(summary)]),
        notes_on_run(summary),
    )


def render_brief(summary: dict[str, Any]) -> str:
    """For a newcomer, who has the rest in the report."""
    rows = []
    for name, scheme in summary["schemes"].items():
        gain = ["", ""] if name == BASELINE else _estimate(scheme, "gain", "+.1f")
        rows.append([name, in_words(name), _number(scheme["fair_goodput_bps"], ".2f", 1e-6), *gain])
    title = f"Data that each UE received without error{_mark(summary)}, as the geometric mean over the UEs"
    table = Table(title, ["scheme", "what it does", "Mbit/s", "gain %", "95 % interval"], rows, 2)
    return _paragraphs(heading(summary), brief_notes(summary), _text(table))


def render_sweep(points: list[dict[str, Any]]) -> str:
    return _paragraphs(_text(sweep(points)), shortfalls(points), notes_on_sweep(points))
