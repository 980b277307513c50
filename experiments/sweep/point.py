"""One point of a sweep, and the rule that may stop it early."""

import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from calibration.profile import Profile
from testbed.errors import BadInput, RunFailed
from testbed.runlog import FILE_NAME
from testbed.runlog.figures.interval import paired_gain
from testbed.runlog.rows import SlotRows
from testbed.runlog.writer import RunWriter
from testbed.runtime.inprocess import simulate
from testbed.scenario import Scenario
from testbed.schemes import BASELINE, transmitter_of

_LEAST_DROPS = 20
_GROWTH = 1.2  # between looks: each look is another chance to stop on a fluke


class Precise:
    """Told of each slot, it says when every gain's interval is narrow enough."""

    def __init__(self, scenario: Scenario, half_width_pct: float | None) -> None:
        cell = scenario.trial()
        self._half_width_pct, self._block_slots = half_width_pct, scenario.block_slots
        self._places = {(s, ue): (i, j) for i, s in enumerate(scenario.schemes) for j, ue in enumerate(scenario.ue)}
        self._air = np.array([[cell.downlink_samples(transmitter_of(name))] for name in scenario.schemes])
        self._shape = len(scenario.schemes), len(scenario.ue)
        self._plain = scenario.schemes.index(BASELINE) if half_width_pct else 0
        self._drops: list[np.ndarray] = []
        self._next_look = _LEAST_DROPS

    def __call__(self, rows: SlotRows) -> bool:
        if self._half_width_pct is None:
            return False
        bits = np.full(self._shape, np.nan)
        for row in rows.downlink:
            bits[self._places[row.scheme, row.ue]] = np.nan if row.missed else row.score.good_bits
        pair = np.stack(np.broadcast_arrays(bits / self._air, (bits / self._air)[self._plain]))
        if rows.slot % self._block_slots == 0:
            self._drops.append(np.zeros(pair.shape))
        self._drops[-1] += np.where(np.isnan(pair).any(axis=0), 0, pair)
        if (rows.slot + 1) % self._block_slots or len(self._drops) < self._next_look:
            return False

        self._next_look = int(_GROWTH * len(self._drops))
        drops = np.array(self._drops)
        for scheme in set(range(self._shape[0])) - {self._plain}:
            interval = paired_gain(drops[:, 0, scheme], drops[:, 1, scheme])[1]
            if not interval or interval[1] - interval[0] > 2 * self._half_width_pct:
                return False
        return True


def describe(error: Exception) -> str:
    """An error that is not one of ours says little without its kind."""
    return str(error) if isinstance(error, BadInput | RunFailed) else f"{type(error).__name__}: {error}"


def compute(scenario_json: str, profile_json: str | None, half_width_pct: float | None) -> bytes:
    """Run a point in this process. Returns its log's file, since a worker may share no disk with its client.

    The log of a run that fails has the reason, and the slots that were measured.
    """
    scenario = Scenario.model_validate_json(scenario_json)
    profile = Profile.model_validate_json(profile_json) if profile_json else None
    enough, started_s = Precise(scenario, half_width_pct), time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        with suppress(RunFailed), RunWriter(Path(scratch), scenario, profile) as log:
            for name, node in scenario.nodes.items():
                log.add_node(name, os.getpid(), node.radio)
            for rows in simulate(scenario, profile=profile, set_gains=log.set_gains, warn=log.add_event):
                log.add_slot(rows, time.monotonic() - started_s)
                if enough(rows):
                    log.stop_early()
                    break
        return Path(scratch, FILE_NAME).read_bytes()
