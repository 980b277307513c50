"""One HTML file that needs nothing else, and its figures as PDF."""

import base64
import json
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from experiments.report import figures
from experiments.report.outputs import picture
from experiments.report.runs import Run
from experiments.sweep.plan import label
from experiments.tables import render, render_sweep

_MOST_DETAILED = 6  # points of a sweep; `testbed report` on a point's own directory shows any other
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { display: block; max-width: 100%; margin: 1.5rem 0 }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto; font-size: 14px }
.emulated { background: #fff3cd; padding: .5rem 1rem }
summary { cursor: pointer; font-weight: 600; margin: .5rem 0 }
"""


def pages(runs: list[Run], name: str, out: Path) -> dict[Path, bytes]:
    files: dict[Path, bytes] = {}

    def images(drawn: dict[str, Figure], prefix: str = "") -> str:
        files.update({out / "figures" / f"{prefix}{key}.pdf": picture(figure, "pdf") for key, figure in drawn.items()})
        encoded = {
            escape(each.get_suptitle()): base64.b64encode(picture(each, "png")).decode() for each in drawn.values()
        }
        return "".join(f'<img alt="{title}" src="data:image/png;base64,{data}">' for title, data in encoded.items())

    def section(run: Run, prefix: str = "") -> str:
        settings = {key: run.summary[key] for key in ("scenario", "nodes", "versions", "started_utc")}
        table = render(run.summary | {"directory": run.directory.resolve().name})
        return (
            f"<pre>{escape(table)}</pre>{images(figures.of_run(run), prefix)}"
            f"<h2>Settings</h2><pre>{escape(json.dumps(settings, indent=2, ensure_ascii=False))}</pre>"
        )

    body = f"<h1>{escape(name)}</h1>"
    if any(run.summary["emulated"] for run in runs):
        body += '<p class="emulated">Emulated: these samples did not cross real air.</p>'
    if runs[0].values:
        table = render_sweep([{"values": run.values, "summary": run.summary} for run in runs])
        body += f"<pre>{escape(table)}</pre>{images({'sweep': figures.across_sweep(runs)})}"
        detailed = runs[:: -(-len(runs) // _MOST_DETAILED)]
        body += f"<h2>{len(detailed)} of the {len(runs)} finished points in detail</h2>"
        for run in detailed:
            title = escape(f"{run.directory.name}: {label(run.values)}")
            body += f"<details><summary>{title}</summary>{section(run, f'{run.directory.name}-')}</details>"
    else:
        body += section(runs[0])
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{escape(name)}</title>'
    html = f'<!doctype html><html lang="en"><head>{head}<style>{_STYLE}</style></head><body>{body}</body></html>\n'
    return {out / "report.html": html.encode(errors="replace")} | files
