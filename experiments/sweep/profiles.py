"""The calibration profile of each point: one that was given for all, or those that the sweep makes and keeps."""

import json
from pathlib import Path

from calibration.profile import Profile
from experiments import _calibrating
from experiments.sweep.plan import AT_EACH_POINT, Plan
from testbed.runtime import controller
from testbed.runtime.links.hosts import Hosts
from testbed.scenario import Scenario
from testbed.scenario.profiles import read_profile, tie
from testbed.scenario.radios import Node

_RADIO_KEYS = set(Node.model_fields) - {"habits", "netns", "tun"}


def _bench(scenario: Scenario) -> str:
    """All that a profile depends on: the carrier, each radio with its settings, and the levels between them."""
    radios = {name: node.model_dump(mode="json", include=_RADIO_KEYS) for name, node in scenario.nodes.items()}
    levels = {name: [ue.channel.loss_db, ue.channel.snr_db] for name, ue in scenario.ue.items() if ue.channel}
    return json.dumps([scenario.carrier.frequency_hz, scenario.carrier.sample_rate_hz, radios, levels], sort_keys=True)


class Profiles:
    """Points on the same bench share a profile, which is stored under the number of the first of them."""

    def __init__(self, plan: Plan, out: Path, hosts: Hosts, given: Profile | None) -> None:
        self._plan, self._hosts, self._given = plan, hosts, given
        self._paths: dict[int, Path] = {}
        if plan.calibration == AT_EACH_POINT:
            firsts: dict[str, int] = {}
            for index, (_, scenario) in enumerate(plan.points):
                self._paths[index] = out / f"profile-{firsts.setdefault(_bench(scenario), index):04d}.json"

    def calibrated(self, index: int) -> tuple[Scenario, Profile | None]:
        """The point's scenario, held to its profile. It calibrates if that is lacking, and may raise RunFailed."""
        scenario = self._plan.points[index][1]
        if (path := self._paths.get(index)) is None:
            return scenario, self._given
        if not path.exists():
            measured = controller.calibrate(scenario.with_own_clocks(), self._hosts, lambda *_: None)
            _calibrating.store(measured, path, force=True)  # a kill may have left its plot
        profile = read_profile(path)
        return tie(scenario, profile), profile
