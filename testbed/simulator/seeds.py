"""A seed, from its draws to its verdict."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice

from testbed.simulator import cells, checks, faults
from testbed.simulator.night import live_through

_MOST_PROBLEMS = 3  # of each check


@dataclass(frozen=True)
class Verdict:
    seed: int
    problems: list[str]  # none if it passed
    counts: Counter[str]  # as `checks.Naming` has them
    story: str  # the cell, the faults, all that was printed, and the findings

    @property
    def command(self) -> str:
        """That repeats it."""
        return f"python -m testbed.simulator {self.seed}"


def judge(seed: int) -> Verdict:
    """Draw this seed's cell and faults, run it, and check what came of it."""
    cell = cells.draw(seed, faults.is_clean(seed))
    night = live_through(seed, cell, faults.draw(seed, cell))
    naming, summary = checks.naming(night), night.summary
    problems = [problem for check in checks.CHECKS for problem in islice(check(cell, night), _MOST_PROBLEMS)]
    story = [f"cell: {cell}", night.printed.rstrip()]
    story.append(f"{summary['status']} after {night.seconds:.0f} s, with {summary['slots']} slots; {summary['faults']}")
    story += [
        "finding: {cause} at {node}, {slots} slots from {first_slot}: {evidence}".format(**f)
        for f in summary["findings"]
    ]
    return Verdict(seed, problems + naming.problems, naming.counts, "\n".join(filter(None, story)))
