"""Runs one sweep on emulated devices twice, clean and with a fault every 20 s or so, and compares the gains.

    python -m tools.night pluto|usrp --out DIR

It runs from the checkout's root, and moves itself into a network namespace that has only loopback.
The exit status is 0 if both sweeps finish by themselves and their gains agree. See docs/sweeps.md.
"""

import argparse
import os
import random
import signal
import socket
import sys
import time
from pathlib import Path
from typing import Any

import experiments
from experiments.tables import columns
from tools.night.bench import Bench
from tools.night.faults import faults

SCHEME = "fixed/fixed"
# A strong neighbour drowns `slow` unless it is windowed, and each slot has a channel of its own.
CELL = {
    "schemes": f"none/none,{SCHEME}",
    "ue.slow.modulation": "256qam",
    "ue.fast.channel.model": "TDL-D",
    "ue.slow.channel.model": "TDL-D",
    "ue.fast.channel.loss_db": 38,
    "ue.slow.channel.loss_db": 38,
    "emulator.drop_slots": 1,
}
_FIRST_POWER_DB, _POWER_STEP_DB = 18.25, 0.25
_ATTEMPTS, _PAUSE_S = 10, 1
_MOST_S_FOR_A_POINT = 600


def _isolate() -> None:
    """UHD's device finders broadcast, and the connections that are reset must be this script's own."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        set_up = 'ip link set lo up && exec "$@"'
        os.execvp("unshare", ["unshare", "-rn", "sh", "-c", set_up, "sh", sys.executable, *sys.orig_argv[1:]])


def _sweep_words(options: argparse.Namespace) -> list[str]:
    powers_db = [_FIRST_POWER_DB + _POWER_STEP_DB * step for step in range(options.points)]
    words = [f"lab-{options.radio}", "--over", f"ue.fast.power_db={','.join(map(str, powers_db))}"]
    for key, value in CELL.items():
        words += ["--set", f"{key}={value}"]
    return [*words, "--slots", str(options.slots), "--attempts", str(_ATTEMPTS), "--pause", str(_PAUSE_S)]


def _sweep(options: argparse.Namespace, name: str, with_faults: bool) -> list[str]:
    """Returns what went wrong."""
    draw = random.Random(options.seed)
    deck = faults(options.radio, draw)
    fault, count = next(deck), 0
    with Bench(options.out / name, _sweep_words(options)) as bench:
        began_s = time.monotonic()
        due_s = began_s + options.every * draw.uniform(0.5, 1)
        while bench.sweep.poll() is None:
            if (now_s := time.monotonic()) > began_s + _MOST_S_FOR_A_POINT * options.points:
                return [f"the {name} sweep did not end"]
            if with_faults and now_s >= due_s and (text := fault(bench)):
                print(f"{now_s - began_s:6.0f} s: {text}", flush=True)
                fault, count = next(deck), count + 1
                due_s = now_s + options.every * draw.uniform(0.75, 1.25)
            time.sleep(0.1)
        print(f"The {name} sweep took {time.monotonic() - began_s:.0f} s, with {count} faults.\n", flush=True)
        problems = [f"{node} outlived the {name} sweep" for node in bench.stragglers()]
        if bench.sweep.returncode:
            problems.append(f"the {name} sweep ended with status {bench.sweep.returncode}: see {bench.log_path}")
        if with_faults and not count:
            problems.append("the sweep ended before the first fault")
    return problems


def _gain(summary: dict[str, Any] | None) -> tuple[float, float, float] | None:
    """With the ends of its interval, in percent."""
    if not summary or not (scheme := summary["schemes"][SCHEME])["gain_ci95_pct"]:
        return None
    return scheme["gain_pct"], *scheme["gain_ci95_pct"]


def _shown(gain: tuple[float, float, float] | None) -> str:
    return "none" if gain is None else "{:+.1f} ({:+.1f} to {:+.1f})".format(*gain)


def _set_aside(sweep: Path, index: int) -> list[dict[str, Any]]:
    """The summaries of a point's other attempts, as far as they came to a gain."""
    attempts = sorted(path.parent for path in sweep.glob(f"attempt-{index:04d}-*/run.sqlite"))
    return [summary for summary in map(experiments.summary, attempts) if _gain(summary)]


def _row(run: str, summary: dict[str, Any] | None, clean: dict[str, Any] | None, counts: bool) -> list[str]:
    """The gain that counts must lie in the clean interval. That of a run which lost many slots need only overlap it."""
    gain, reference = _gain(summary), _gain(clean)
    if not (summary and gain and reference):
        return [run, "NO", "-", "-", _shown(reference), _shown(gain)]
    low, high = (gain[0], gain[0]) if counts else gain[1:]
    agrees = low <= reference[2] and high >= reference[1]
    causes = dict.fromkeys(each["cause"] for each in summary["findings"])
    missed = max(ue["missed_slots"] for scheme in summary["schemes"].values() for ue in scheme["ues"].values())
    cells = [", ".join(causes) or "-", f"{missed} of {summary['slots']}", _shown(reference), _shown(gain)]
    return [run, "yes" if agrees else "NO", *cells]


def _compare(out: Path) -> list[str]:
    """Prints the table, and returns what is wrong in it."""
    clean, faulty = (experiments.summary(out / name)["points"] for name in ("clean", "faulty"))
    rows = []
    for index, (reference, point) in enumerate(zip(clean, faulty, strict=True)):
        rows.append(_row(f"point {index}", point["summary"], reference["summary"], counts=True))
        for summary in _set_aside(out / "faulty", index):
            rows.append(_row(Path(summary["directory"]).name, summary, reference["summary"], counts=False))
    header = ["run", "agrees", "findings", "missed", "clean gain %", "gain % with faults"]
    print(f"The gain of {SCHEME}, with its 95 % interval (emulated)", *columns(header, rows, 3), sep="\n")
    return [f"{run} does not agree, or has no interval" for run, agrees, *_ in rows if agrees != "yes"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("radio", choices=["pluto", "usrp"])
    parser.add_argument("--out", type=Path, required=True, help="a new directory for both sweeps and their logs")
    parser.add_argument("--points", type=int, default=12)
    parser.add_argument("--slots", type=int, default=40, help="at each point")
    parser.add_argument("--every", type=float, default=20, help="the mean time between faults, in seconds")
    parser.add_argument("--seed", type=int, default=1, help="of the faults")
    options = parser.parse_args()
    if min(options.points, options.slots, options.every) <= 0:
        parser.error("--points, --slots and --every must be above 0")
    if options.out.exists():
        parser.error(f"{options.out} exists already")
    _isolate()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(130))  # so that the bench is cleared
    options.out.mkdir(parents=True)
    if problems := _sweep(options, "clean", with_faults=False):
        sys.exit("; ".join(problems))
    if problems := _sweep(options, "faulty", with_faults=True) + _compare(options.out):
        sys.exit("; ".join(problems))
    print("Both sweeps finished unattended, and the gains agree.")


if __name__ == "__main__":
    main()
