"""`python -m testbed.simulator SEED` tells one seed's story, and `FIRST:END` runs many and scores the findings."""

import argparse
import multiprocessing
import os
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from testbed.runtime.processes.children import ONE_THREAD

_LEAST_NAMED, _MOST_WRONG = 0.9, 0.02  # of the faults that cost slots
_SCORED_SEEDS = 100  # with fewer, those shares say little


def _seeds(text: str) -> range:
    if not (found := re.fullmatch(r"(\d{1,15})(?::(\d{1,15}))?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a seed nor a range such as 0:1000")
    if not (seeds := range(int(found[1]), int(found[2] or int(found[1]) + 1))) or len(seeds) > 100_000:
        raise argparse.ArgumentTypeError(f"{text} must hold from 1 to 100000 seeds; its end is not among them")
    return seeds


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m testbed.simulator", description="Run a cell with faults, in virtual time."
    )
    parser.add_argument("seeds", type=_seeds, metavar="SEED|FIRST:END")
    parser.add_argument("--workers", type=int, choices=range(1, 257), default=os.cpu_count(), metavar="N")
    arguments = parser.parse_args()
    os.environ.update(ONE_THREAD)  # before NumPy is imported
    from testbed.simulator.seeds import judge

    seeds, failed, counts = arguments.seeds, 0, Counter[str]()
    with ProcessPoolExecutor(min(arguments.workers, len(seeds)), multiprocessing.get_context("fork")) as pool:
        for verdict in pool.map(judge, seeds):
            if len(seeds) == 1:
                print(verdict.story)
            if verdict.problems:
                print(
                    f"seed {verdict.seed} fails. To repeat it: {verdict.command}",
                    *verdict.problems,
                    sep="\n    ",
                    flush=True,
                )
            failed += bool(verdict.problems)
            counts += verdict.counts
    costly = counts["costly faults"]
    print(f"{len(seeds) - failed} of {len(seeds)} seeds passed (emulated).")
    print(f"Faults that cost slots: {costly}. Named rightly: {counts['named']}. Wrong causes: {counts['wrong']}.")
    print(f"Clean runs: {counts['clean runs']}. Findings in them: {counts['findings in clean runs']}.")
    poor = counts["named"] < _LEAST_NAMED * costly or counts["wrong"] > _MOST_WRONG * costly
    return int(failed > 0 or (poor and len(seeds) >= _SCORED_SEEDS))


if __name__ == "__main__":
    sys.exit(main())
