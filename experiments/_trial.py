"""One trial, from a scenario's name to its summary."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments import presets
from radios.files import expanded
from testbed import ownership
from testbed.errors import BadInput, RunFailed

if TYPE_CHECKING:
    from calibration.profile import Profile
    from testbed.runtime.controller import Watching
    from testbed.runtime.links.hosts import Hosts
    from testbed.scenario import Scenario

RECORD_MB = 1000
MOST_RECORD_MB = 10_000  # the annotations are held in memory, and take 2 % of the samples' size

# NumPy and pydantic are imported inside the functions, so that `testbed --help` does not wait for them.


def run(
    scenario: str | Path,
    *,
    slots: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
    calibration: str | Path | None = None,
    remote: Iterable[str] = (),
    listen: str | None = None,
    keys: str | Path | None = None,
    record: bool = False,
) -> dict[str, Any]:
    """Run a trial, as `testbed run` does, and return what `testbed run --json` prints.

    Args:
        scenario: a preset's name, or a TOML file.
        slots: slots to measure for each scheme, in place of the scenario's number.
        seed: in place of the scenario's.
        overrides: values by dotted key, such as `{"ue.slow.channel.snr_db": 20}`.
        out: the directory for the run log; by default a new one under `runs/`.
        progress: called with the slots logged and the slots in all. It must return quickly.
        calibration: a profile from `testbed calibrate`.
        remote: nodes that are started by hand, on other hosts, and waited for.
        listen: HOST:PORT for them to connect to.
        keys: the directory with their public keys and the controller's secret one.
        record: keep the radios' samples as SigMF, up to 1000 MB.

    Raises:
        BadInput: before anything is started.
        RunFailed: if the run ends early. Its `summary` covers the slots that were logged.
    """
    if not isinstance(scenario, str | PathLike) or not isinstance(overrides or {}, Mapping):
        raise BadInput("scenario must be a preset's name or a path, and overrides a dictionary of dotted keys")
    resolved = load(scenario, (overrides or {}).items(), slots, seed)
    resolved, profile = calibrated(resolved, calibration)
    hosts = plan_hosts(resolved, remote, listen, keys)
    watching, directory = plan_watching(resolved, record), choose_directory(scenario, out)
    return carry_out(resolved, directory, hosts, profile, progress or (lambda *_: None), watching)


def summary(directory: str | Path) -> dict[str, Any]:
    """Read a run or a sweep, finished or not, and return what `testbed summary --json` prints.

    Raises:
        BadInput: if the directory holds no run that this release can read.
    """
    from experiments.sweep.directory import summarise_sweep
    from experiments.sweep.plan import is_sweep
    from testbed.runlog.summary import summarise

    path = expanded(directory)
    return summarise_sweep(path) if is_sweep(path) else summarise(path)


def load(scenario: str | Path, overrides: Iterable[tuple[str, Any]], slots: int | None, seed: int | None) -> "Scenario":
    from testbed.scenario import resolve
    from testbed.scenario.inheritance import read_scenario

    given = [(key, value) for key, value in (("slots", slots), ("seed", seed)) if value is not None]
    tables = read_scenario(presets.locate(scenario), presets.locate)
    resolved = resolve(tables, [*overrides, *given])
    if resolved.emulated and resolved.emulator.interferer:
        resolved.emulator.interferer.samples(resolved.carrier.sample_rate_hz)  # bad input, if it cannot be played
    return resolved


def calibrated(scenario: "Scenario", path: str | Path | None) -> tuple["Scenario", "Profile | None"]:
    from testbed.scenario.profiles import read_profile, tie

    if path is None:
        return scenario, None
    profile = read_profile(expanded(path))
    return tie(scenario, profile), profile


def plan_hosts(scenario: "Scenario", remote: Iterable[str], listen: str | None, keys: str | Path | None) -> "Hosts":
    """Check who runs where, and that this host has the libraries for its own radios."""
    from radios.drivers import check_library
    from radios.interface import RadioError
    from testbed.runtime.links.hosts import plan

    names = [name.strip() for item in ([remote] if isinstance(remote, str) else remote) for name in item.split(",")]
    hosts = plan(scenario.processes, names, listen, None if keys is None else expanded(keys))
    for name, node in scenario.nodes.items():
        try:  # not with the scenario's other checks, which a stored run's must pass too
            node.driver.check_references(node.radio_address, node.clock_source, node.time_source)
        except ValueError as error:
            raise BadInput(f"{name} {error}") from None
        if name not in hosts.remote:
            try:
                check_library(node.radio)
            except RadioError as error:
                raise BadInput(f"{name} cannot have its radio: {error}") from None
    return hosts


def choose_directory(scenario: str | Path, out: str | Path | None) -> Path:
    if out is not None:
        if out == "":
            raise BadInput("the output directory's name is empty")
        return expanded(out)
    stem = f"{Path(scenario).stem}-{datetime.now():%Y%m%d-%H%M%S}"
    try:
        with ownership.for_caller():
            Path("runs").mkdir(exist_ok=True)
            for count in itertools.count(1):
                directory = Path("runs", stem if count == 1 else f"{stem}-{count}")
                try:
                    directory.mkdir()  # claims the name against another run started in the same second
                except FileExistsError:
                    continue
                break
    except OSError as error:
        raise BadInput(f"cannot make a directory under runs/: {error.strerror}; name one with --out") from None
    return directory


def plan_watching(
    scenario: "Scenario", record: bool, limit_mb: float | None = None, taps: Iterable[str] = (), live: bool = False
) -> "Watching":
    from testbed.runtime.controller import Watching
    from testbed.runtime.sample_tap import Tap

    if limit_mb is not None and not record:
        raise BadInput("--record-limit needs --record")
    if limit_mb is not None and not 0 < limit_mb <= MOST_RECORD_MB:
        raise BadInput(f"--record-limit must be above 0 and up to {MOST_RECORD_MB} MB, not {limit_mb:g}")
    record_bytes = max(round(1e6 * (limit_mb or RECORD_MB)), 1) if record else None
    return Watching(live, record_bytes, tuple(Tap.parse(text, scenario.nodes) for text in taps))


@contextmanager
def live_page(directory: Path, port: int) -> Iterator[str]:
    from experiments import live
    from testbed.runlog import lock, vacancy

    with suppress(OSError), lock.held(directory) as ours:  # or the page would open on the last attempt's end
        if ours:
            vacancy.vacate(directory)
    with _unclaimed_on_bad_input(directory), live.serving(directory, port) as url:
        yield url


@contextmanager
def _unclaimed_on_bad_input(directory: Path) -> Iterator[None]:
    try:
        yield
    except BadInput:
        if directory.parent == Path("runs"):  # the name that was claimed for it
            with suppress(OSError):
                directory.rmdir()
        raise


def refuse_sweep(directory: Path) -> None:
    from experiments.sweep.plan import is_sweep

    if is_sweep(directory):
        raise BadInput(f"{directory} already holds a sweep; choose another directory")


def carry_out(
    scenario: "Scenario",
    directory: Path,
    hosts: "Hosts",
    profile: "Profile | None",
    progress: Callable[[int, int], None],
    watching: "Watching",
) -> dict[str, Any]:
    from testbed.runtime.controller import conduct

    refuse_sweep(directory)
    try:
        with _unclaimed_on_bad_input(directory), ownership.for_caller(directory):
            conduct(scenario, directory, hosts, profile, progress, watching=watching)
    except RunFailed as failure:
        with suppress(BadInput):
            failure.summary = summary(directory)
        raise
    return summary(directory)
