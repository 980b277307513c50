"""Runs the points that a sweep still lacks. One that fails or is damaged is tried again, and then passed over."""

import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from calibration.profile import Profile
from experiments.sweep import workers
from experiments.sweep.directory import COMPLETE, FAILED, PointFiles, claim, shortfall
from experiments.sweep.plan import Plan, label
from experiments.sweep.point import Precise, describe
from experiments.sweep.profiles import Profiles
from radios.settings import LOOPBACK
from testbed import ownership
from testbed.errors import BadInput, RunFailed
from testbed.runlog import lock
from testbed.runlog.summary import summarise
from testbed.runtime import controller
from testbed.runtime.links.hosts import Hosts

Compute = Callable[[workers.Jobs], Generator[tuple[int, workers.Result], None, None]]


@dataclass(frozen=True)
class Retries:
    attempts: int  # at each point, by one command
    pause_s: float  # after an attempt on radios that failed, for a radio to reboot


def _fits_one_process(plan: Plan, hosts: Hosts) -> bool:
    scenarios = [scenario for _, scenario in plan.points]
    if hosts.remote or any(each.networks or each.emulator.clock == "running" for each in scenarios):
        return False
    return all(node.radio == LOOPBACK for each in scenarios for node in each.nodes.values())


class _Campaign:
    """Its generators yield once for each point that they have done with."""

    def __init__(
        self,
        plan: Plan,
        out: Path,
        hosts: Hosts,
        profile: Profile | None,
        retries: Retries,
        warn: Callable[[str], None],
    ) -> None:
        self._plan, self._hosts, self._retries, self._warn = plan, hosts, retries, warn
        self._profiles = Profiles(plan, out, hosts, profile)
        self._files = [PointFiles(out, index, plan.precision_pct is not None) for index in range(len(plan.points))]
        self._under_way = False

    def lacking(self) -> list[int]:
        for files in self._files:
            if files.state()["status"] != COMPLETE:
                files.keep_best()  # a kill may have come between an attempt's end and its renaming
        return [index for index, files in enumerate(self._files) if files.state()["status"] != COMPLETE]

    def _reason(self, error: Exception) -> str:
        """Bad input at the very start, such as a lack of rights, is the command's. Later it is a point's fault."""
        if isinstance(error, BadInput) and not self._under_way:
            raise error
        return describe(error)

    def _judge(self, index: int, attempt: int, error: str | None) -> str:
        """File an attempt that has ended, with its error if it failed. Returns the point's status."""
        self._under_way, files = True, self._files[index]
        if error is not None:
            files.note_failure(error)
        files.keep_best()
        state = files.state()
        if state["status"] != COMPLETE:
            outcome = shortfall(state) if error is None else f"failed: {error}"
            place = label(self._plan.points[index][0])
            self._warn(f"after attempt {attempt} of {self._retries.attempts}, the point {place} {outcome}")
        return state["status"]

    def _conduct(self, index: int) -> str | None:
        """One attempt on radios. Returns its error."""
        try:
            scenario, profile = self._profiles.calibrated(index)
            directory, enough = self._files[index].new_attempt(), Precise(scenario, self._plan.precision_pct)
            with ownership.for_caller(directory):
                controller.conduct(scenario, directory, self._hosts, profile, lambda *_: None, enough)
            return _error_of(directory)
        except Exception as error:  # whatever it is, the other points must have their night
            return self._reason(error)

    def on_radios(self, todo: list[int]) -> Generator[None, None, None]:
        error = None
        for index in todo:
            for attempt in range(1, self._retries.attempts + 1):
                if error is not None:
                    time.sleep(self._retries.pause_s)
                error = self._conduct(index)
                if self._judge(index, attempt, error) == COMPLETE:
                    break
            yield

    def _results(self, todo: list[int], compute: Compute) -> Generator[tuple[int, str | None], None, None]:
        """One attempt at each of these points, and its error."""
        jobs: workers.Jobs = {}
        for index in todo:
            try:
                scenario, profile = self._profiles.calibrated(index)
            except Exception as error:
                yield index, self._reason(error)
                continue
            stored = profile.model_dump_json() if profile else None
            jobs[index] = scenario.model_dump_json(), stored, self._plan.precision_pct
        with closing(compute(jobs)) as results:
            for index, result in results:
                if isinstance(result, bytes):
                    yield index, _error_of(self._files[index].store_attempt(result))
                else:
                    yield index, describe(result)

    def on_workers(self, todo: list[int], compute: Compute) -> Generator[None, None, None]:
        """Here a result depends on the seed alone, so a damaged point would only come out the same again."""
        for attempt in range(1, self._retries.attempts + 1):
            again = []
            with closing(self._results(todo, compute)) as results:
                for index, error in results:
                    if self._judge(index, attempt, error) == FAILED and attempt < self._retries.attempts:
                        again.append(index)
                    else:
                        yield
            todo = again


def _error_of(attempt: Path) -> str | None:
    summary = summarise(attempt)
    return None if summary["status"] == COMPLETE else summary["error"] or "the run was interrupted"


def carry_out(
    plan: Plan,
    out: Path,
    scheduler: str | None,
    hosts: Hosts,
    profile: Profile | None,
    retries: Retries,
    progress: Callable[[int, int], None],
    warn: Callable[[str], None],
) -> None:
    """Attempt each point that `out` lacks. `progress` counts points, and `warn` gets each attempt that fell short.

    A point's failure raises nothing: the sweep's summary has it. RunFailed is for a full disk or a lost cluster.
    """
    in_process = _fits_one_process(plan, hosts)
    if scheduler and not in_process:
        raise BadInput(
            "--scheduler is for loopback radios on this side of --remote: other radios, a running clock and IP traffic "
            "take one point at a time"
        )
    with ExitStack() as stack:
        client = stack.enter_context(workers.connect(scheduler)) if scheduler else None
        try:
            with ownership.for_caller():
                out.mkdir(parents=True, exist_ok=True)
            if not stack.enter_context(lock.held(out)):
                raise BadInput(f"another command is at work in {out}")
            claim(plan, out)
        except OSError as error:
            raise BadInput(f"cannot write a sweep to {out}: {error.strerror}") from None

        stack.callback(controller.release_nodes, hosts)  # not before: they may be those of the command at work there
        campaign = _Campaign(plan, out, replace(hosts, in_series=True), profile, retries, warn)
        try:
            todo = campaign.lacking()
            progress(0, len(plan.points))
            if in_process:
                steps = campaign.on_workers(todo, partial(workers.cluster, client) if client else workers.local)
            else:
                steps = campaign.on_radios(todo)
            for done, _ in enumerate(stack.enter_context(closing(steps)), len(plan.points) - len(todo) + 1):
                progress(done, len(plan.points))
        except OSError as error:
            raise RunFailed(f"the sweep in {out} cannot go on: {error}") from None
