"""`testbed calibrate`."""

import json
import math
from typing import TYPE_CHECKING, Annotated

import typer

from experiments import _trial
from experiments.cli import common
from radios.files import expanded
from testbed.errors import RunFailed

if TYPE_CHECKING:
    from calibration.profile import Profile
    from calibration.values import Estimate, Phasor

_POOR_DB = -15


def calibrate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help=common.SCENARIO_HELP)],
    out: Annotated[str, typer.Option(metavar="FILE", help="The profile to write. Its plot goes beside it.")],
    assignments: common.Assignments = None,
    remote: common.Remote = None,
    listen: common.Listen = None,
    keys: common.Keys = None,
    as_json: common.Json = False,
) -> None:
    """Measure the radios' faults, and store a profile for `run --calibration`."""
    from experiments import _calibrating
    from experiments.cli.progress import progress_display
    from testbed.scenario.overrides import parse

    path = expanded(out)
    with common.errors_reported(as_json):
        resolved = _trial.load(scenario, map(parse, assignments or []), None, None)
        hosts = _trial.plan_hosts(resolved, remote or [], listen, keys)
        try:
            with progress_display("step", common.waiting_note(hosts.listen, hosts.remote)) as progress:
                profile = _calibrating.calibrate(resolved, path, hosts, progress)
        except RunFailed as failure:
            common.print_error(f"{failure}. No profile was written", as_json)
            raise typer.Exit(1) from None
    if as_json:
        common.print_json(json.loads(profile.model_dump_json()))
    else:
        print(f"{_describe(profile)}\n\nwrote {path} and {_calibrating.plot_path(path)}")


def _with_error(value: float, error: float, digits: int) -> str:
    """The error is rounded up, so that it never reads as zero."""
    return f"{value:.{digits}f} ± {max(math.ceil(error * 10**digits), 1) / 10**digits:.{digits}f}"


def _estimate(estimate: "Estimate | None", digits: int, otherwise: str = "") -> str:
    return otherwise if estimate is None else _with_error(estimate.value, estimate.error, digits)


def _level(phasor: "Phasor") -> str:
    if not phasor.resolved:
        return f"below {phasor.level_db:.0f}"
    return _with_error(phasor.level_db, 20 * math.log10(1 + phasor.error / abs(phasor.value)), 1)


def _describe(profile: "Profile") -> str:
    from experiments.calibration_plot import FAULTS
    from experiments.tables import columns

    radios, links = profile.radios.values(), profile.links.values()
    rows = [
        ["receive gain, dB", *(f"{radio.rx_gain_db:g}" for radio in radios)],
        ["crystal above the gNB's, ppm", "", *(_estimate(radio.crystal_ppm, 3) for radio in list(radios)[1:])],
        ["noise floor, dBFS", *(_estimate(radio.noise_dbfs, 2) for radio in radios)],
        ["EVM turns up at, dBFS", *(_estimate(radio.knee_dbfs, 1, "not found") for radio in radios)],
    ]
    for key, title in FAULTS.items():
        rows.append([title, *(_level(getattr(radio.before, key)) for radio in radios)])
        rows.append(["  corrected", *(_level(getattr(radio.after, key)) for radio in radios)])
    rows += [
        ["TX-to-RX round trip, ns", "", *(_estimate(link.round_trip_ns, 1, "no timestamps") for link in links)],
        ["downlink against uplink, dB", "", *(_estimate(link.mismatch_before_db, 1) for link in links)],
        ["  corrected", "", *(_estimate(link.mismatch_after_db, 1) for link in links)],
    ]
    title = f"Calibration{' (emulated)' if profile.emulated else ''}; ± is one standard error"
    notes = [
        f"warning: the uplink of {name} does not predict its downlink even after calibration. "
        'Keep everything still and try again, or run with gnb.csi = "feedback".'
        for name, link in profile.links.items()
        if link.mismatch_after_db.value > _POOR_DB
    ]
    return "\n".join([title, *columns(["", *profile.radios], rows, 1), *notes])
