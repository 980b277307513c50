"""The summary as plain text. A narrow terminal must not cut a digit, so no column is fitted to it."""

from typing import Any

from testbed.schemes import BASELINE

_FEW_DROPS = 20
_FIGURES = ["goodput Mbit/s", "BLER", "raw BER", "EVM dB"]


def _number(value: float | None, form: str, scale: float = 1) -> str:
    return "-" if value is None else format(value * scale, form)


def columns(header: list[str], rows: list[list[str]], words: int) -> list[str]:
    """The first `words` columns are text, and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    aligned = [
        [cell.ljust(widths[n]) if n < words else cell.rjust(widths[n]) for n, cell in enumerate(row)]
        for row in (header, *rows)
    ]
    return ["  ".join(row).rstrip() for row in aligned]


def _figures(ue: dict[str, Any]) -> list[str]:
    return [
        _number(ue["goodput_bps"], ".4f", 1e-6),
        _number(ue["bler"], ".4f" if not ue["bler"] or ue["bler"] >= 1e-3 else ".1e"),
        _number(ue["raw_ber"], ".3e"),
        _number(ue["evm_db"], ".2f"),
    ]


def _gain(scheme: dict[str, Any]) -> list[str]:
    interval = scheme["gain_ci95_pct"]
    return [_number(scheme["gain_pct"], "+.2f"), "{:+.2f} to {:+.2f}".format(*interval) if interval else "-"]


def _notes(summary: dict[str, Any]) -> list[str]:
    schemes = summary["schemes"]
    compared = [scheme for name, scheme in schemes.items() if name != BASELINE]
    notes = [f'{count} of the slots had the fault "{fault}".' for fault, count in summary["faults"].items()]
    if compared and any(ue["missed_slots"] for scheme in schemes.values() for ue in scheme["ues"].values()):
        notes.append("Goodput counts a missed slot as zero. A gain leaves it out, for both of its schemes.")
    if BASELINE not in schemes:
        notes.append(f"There is no gain without {BASELINE} among the schemes.")
    elif compared and schemes[BASELINE]["gain_pct"] is None:
        notes.append(f"There is no gain: with {BASELINE}, a UE decoded no block.")
    elif compared and summary["drops"] < _FEW_DROPS:
        drop_slots = summary["scenario"]["emulator"]["drop_slots"]
        whole_drops = summary["emulated"] and summary["drops"] * drop_slots >= summary["slots"]
        lower = ", or lower emulator.drop_slots" if whole_drops and summary["drops"] < summary["slots"] else ""
        verdict = "rough" if summary["drops"] > 1 else "unknown"
        advice = "record a longer run" if summary["replay_of"] else f"raise --slots{lower}"
        notes.append(f"With so few drops the intervals are {verdict}: {advice}.")
    if any(scheme["gain_ci95_pct"] == [0, 0] for scheme in compared):
        notes.append("An interval of no width means that no drop showed a difference, not that there is none.")
    return notes + [f"warning: {warning}" for warning in summary["warnings"]]


def missed_thresholds(points: list[dict[str, Any]]) -> list[str] | None:
    """Each with its point's values, if it has any. None if there is no threshold."""
    judged = [
        (each["values"], each["summary"]["thresholds"]) for each in points if (each["summary"] or {}).get("thresholds")
    ]
    places = [("".join(f"at {key}={value}, " for key, value in values.items()), found) for values, found in judged]
    return [place + failure for place, found in places for failure in found["failures"]] if judged else None


def _verdict(points: list[dict[str, Any]]) -> list[str]:
    if (missed := missed_thresholds(points)) is None:
        return []
    return [f"Threshold missed: {failure}." for failure in missed] or ["The thresholds are met."]


def render(summary: dict[str, Any], with_error: bool = True) -> str:
    status = "still running" if summary["running"] else summary["status"]
    mark = " (emulated)" if summary["emulated"] else ""
    lines = [
        f"{summary['directory']}: {status}{mark}",
        f"slots: {summary['slots']} of {summary['scenario']['slots']}, "
        f"drops: {summary['drops']}, seed: {summary['seed']}, schedule: {summary['schedule']}, "
        f"csi: {summary['csi']}{', calibrated' * summary['calibrated']}",
    ]
    if summary["replay_of"]:
        lines.append(f"a replay of {summary['replay_of']}")
    if summary["emulated"] and (interferer := summary["scenario"]["emulator"].get("interferer")):
        lines.append(f"interferer: {interferer['file']}, on average {interferer['inr_db']:g} dB over the noise")
    if summary["recorded_slots"]:
        lines.append(f"recorded slots: {summary['recorded_slots']}")
    if summary["error"] and with_error:
        lines.append(summary["error"])
    if not summary["slots"]:
        return "\n".join(lines)

    schemes = summary["schemes"]
    with_mcs = any(ue["mcs_mean"] is not None for scheme in schemes.values() for ue in scheme["ues"].values())
    uplink = [
        [name, "yes" if ue["coded"] else "no", *_figures(ue), str(ue["missed_slots"])]
        for name, ue in summary["uplink"].items()
    ]
    downlink = [
        [scheme, name, *_figures(ue)]
        + [_number(ue[key], ".2f") for key in ("tx_window_mean", "rx_window_mean")]
        + [_number(ue[key], ".1f") for key in ["mcs_mean"] * with_mcs + ["csi_error_db"]]
        + [str(ue["missed_slots"])]
        for scheme in schemes
        for name, ue in schemes[scheme]["ues"].items()
    ]
    gains = [
        [
            name,
            _number(scheme["fair_goodput_bps"], ".4f", 1e-6),
            *(["", ""] if name == BASELINE else _gain(scheme)),
        ]
        for name, scheme in schemes.items()
    ]
    lines += ["", f"Uplink{mark}", *columns(["UE", "coded", *_FIGURES, "missed"], uplink, 2)]
    lines += ["", f"Downlink{mark}; T and R are the mean window lengths, in samples"]
    lines += columns(["scheme", "UE", *_FIGURES, "T", "R", *["MCS"] * with_mcs, "CSI error dB", "missed"], downlink, 2)
    lines += ["", f"Gain over plain CP-OFDM{mark}"]
    lines += columns(["scheme", "fair goodput Mbit/s", "gain %", "95 % interval"], gains, 1)
    notes = _notes(summary) + _verdict([{"values": {}, "summary": summary}])
    return "\n".join(lines + ["", *notes] * bool(notes))


def render_sweep(points: list[dict[str, Any]]) -> str:
    done = [point for point in points if point["summary"]]
    mark = " (emulated)" if any(point["summary"]["emulated"] for point in done) else ""
    rows = [
        [
            *map(str, point["values"].values()),
            name,
            str(point["summary"]["slots"]),
            _number(scheme["fair_goodput_bps"], ".4f", 1e-6),
        ]
        + (["", ""] if name == BASELINE else _gain(scheme))
        for point in done
        for name, scheme in point["summary"]["schemes"].items()
    ]
    header = [*points[0]["values"], "scheme", "slots", "fair goodput Mbit/s", "gain %", "95 % interval"]
    notes = [*dict.fromkeys(note for point in done for note in _notes(point["summary"])), *_verdict(points)]
    lines = [f"Sweep{mark}: {len(done)} of {len(points)} points", *columns(header, rows, len(header) - 4)]
    return "\n".join(lines + ["", *notes] * bool(notes))
