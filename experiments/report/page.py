"""One HTML file that needs nothing else, its figures as PDF, and its table of gains as LaTeX."""

import base64
import json
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments import damage, notes, tables
from experiments.report import figures, findings, traffic
from experiments.report.markup import html_table, latex_table
from experiments.report.outputs import picture
from experiments.report.runs import Run
from experiments.sweep.plan import label

_MOST_DETAILED = 6  # points of a sweep; `testbed report` on a point's own directory shows any other
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { display: block; max-width: 100%; margin: 1.5rem 0 }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto; font-size: 14px }
.wide { overflow-x: auto; margin: 1.5rem 0 }
table { border-collapse: collapse; font-size: 15px; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding-bottom: .4rem }
th, td { padding: .25rem .8rem; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd }
th { border-bottom: 2px solid #888; vertical-align: bottom }
.number { text-align: right }
td.number { white-space: nowrap }
.emulated { background: #fff3cd; padding: .5rem 1rem }
summary { cursor: pointer; font-weight: 600; margin: .5rem 0 }
"""


def _sentences(lines: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>" if lines else ""


def _folded(title: str, text: str) -> str:
    return f"<details><summary>{title}</summary><pre>{escape(text)}</pre></details>"


def _radios(summary: dict[str, Any]) -> tables.Table:
    rows = [
        [
            name,
            *(node[key] or "-" for key in ("radio", "device", "serial")),
            ", ".join(f"{key} = {value}" for key, value in node["details"].items()) or "-",
            "-" if node["rx_gain_db"] is None else f"{node['rx_gain_db']:g}",
        ]
        for name, node in summary["nodes"].items()
        if node["radio"]
    ]
    return tables.Table("Radios", ["node", "radio", "device", "serial", "details", "receive gain dB"], rows, 5)


def pages(runs: list[Run], name: str, out: Path) -> dict[Path, bytes]:
    files: dict[Path, bytes] = {}

    def image(key: str, figure: Figure) -> str:
        files[out / "figures" / f"{key}.pdf"] = picture(figure, "pdf")
        data = base64.b64encode(picture(figure, "png")).decode()
        return f'<img alt="{escape(figure.get_suptitle())}" src="data:image/png;base64,{data}">'

    def result(figure: str, table: tables.Table, sentences: list[str], summaries: list[dict[str, Any]]) -> str:
        latex = latex_table(table, [*dict.fromkeys(line for each in summaries for line in notes.measuring_band(each))])
        files.setdefault(out / "gains.tex", latex.encode(errors="replace"))
        return figure + html_table(table) + _sentences(sentences) + _folded("This table as LaTeX", latex)

    def section(run: Run, prefix: str = "") -> str:
        summary = run.summary | {"directory": run.directory.resolve().name}

        def marked(key: str, figure: Figure) -> str:
            if run.damaged:
                figure.suptitle(figure.get_suptitle() + (damage.mark(summary) or " (damaged)"))
            return image(prefix + key, figure)

        first, *others = (marked(key, figure) for key, figure in figures.of_run(run).items())
        spectrum = "".join(map(html_table, tables.transmitter(summary)))
        settings = {key: summary[key] for key in ("scenario", "nodes", "versions", "started_utc")}
        return (
            f"<p>{'<br>'.join(map(escape, tables.heading(summary)))}</p>"
            + result(first, tables.gains(summary), notes.notes_on_run(findings.apart(summary)), [summary])
            + findings.section([run])
            + "".join(
                f"<h2>IP traffic</h2>{html_table(table)}{marked('traffic', traffic.over_wall_time(run))}"
                for table in tables.traffic(summary)
            )
            + (f"<h2>The spectrum</h2>{spectrum}" if spectrum else "")
            + f"<h2>The links</h2>{''.join(map(html_table, tables.links(summary)[::-1]))}{''.join(others)}"
            + f"<h2>Settings</h2>{html_table(_radios(summary))}"
            + _folded("Every setting, as JSON", json.dumps(settings, indent=2, ensure_ascii=False))
        )

    body = f"<h1>{escape(name)}</h1>"
    if any(run.summary["emulated"] for run in runs):
        body += '<p class="emulated">Emulated: these samples did not cross real air.</p>'
    if points := runs[0].sweep:
        curves = image("sweep", figures.across_sweep(points))
        others = [point | {"summary": point["summary"] and findings.apart(point["summary"])} for point in points]
        sentences = tables.shortfalls(points) + notes.notes_on_sweep(others)
        body += result(curves, tables.sweep(points), sentences, [run.summary for run in runs])
        body += findings.section(runs, by_point=True)
        detailed = runs[:: -(-len(runs) // _MOST_DETAILED)]
        body += f"<h2>{len(detailed)} of the {len(runs)} finished points in detail</h2>"
        for run in detailed:
            title = escape(f"{run.directory.name}: {label(run.values)}" + (" (damaged)" if run.damaged else ""))
            body += f"<details><summary>{title}</summary>{section(run, f'{run.directory.name}-')}</details>"
    else:
        body += section(runs[0])
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{escape(name)}</title>'
    html = f'<!doctype html><html lang="en"><head>{head}<style>{_STYLE}</style></head><body>{body}</body></html>\n'
    return {out / "report.html": html.encode(errors="replace")} | files
