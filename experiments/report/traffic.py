"""Users' packets over wall time, as a figure."""

import numpy as np
from matplotlib.figure import Figure

from experiments.report.figures import canvas, finish, style
from experiments.report.runs import Run
from testbed.runlog.figures.traffic import DIRECTIONS
from testbed.runlog.folding.views import mean
from testbed.runlog.summary import reading

_STEPS = 100
_BY_STEP = f"""
    SELECT MIN(CAST(arrived_s / :step_s AS INTEGER), :steps - 1), TOTAL(bytes), {mean("latency_s", "packets")}
    FROM whole_packets WHERE ue = :ue AND direction = :direction GROUP BY 1
"""


def over_wall_time(run: Run) -> Figure:
    """Throughput above and mean latency below, with a column for each direction."""
    wall_s = run.summary["wall_s"]
    steps = min(max(int(wall_s), 1), _STEPS)  # of a second or more, since slots are logged several at a time
    figure, panels = canvas("IP packets delivered", run.summary["emulated"], 2, 2, (4.5, 2.2), sharex=True)
    edges_s = np.linspace(0, wall_s, steps + 1)
    with reading(run.directory) as database:
        for (above, below), direction in zip(panels.T, DIRECTIONS, strict=True):
            for index, ue in enumerate(run.ues):
                counts, latencies_s = np.zeros(steps), np.full(steps, np.nan)
                given = {"step_s": edges_s[1], "steps": steps, "ue": ue, "direction": direction}
                for step, count, latency_s in database.execute(_BY_STEP, given):
                    counts[step], latencies_s[step] = count, np.nan if latency_s is None else latency_s
                above.stairs(8e-6 * counts / edges_s[1], edges_s, label=ue, **style(index))
                below.plot(edges_s[1:] - edges_s[1] / 2, 1e3 * latencies_s, marker=".", **style(index))
            above.set(title=direction, ylabel="Mbit/s of wall time")
            below.set(xlabel="wall time, s", ylabel="mean latency, ms", ylim=(0, None))
    return finish(figure)
