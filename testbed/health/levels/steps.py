"""Finds lasting steps in the links' levels, as a loose cable makes, and tells them from fading."""

import math
import statistics
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from radios.settings import is_emulated
from testbed.cell import GNB
from testbed.health.evidence import BLURRED_STEP, STEP, Sign

STEP_DB = 8.0  # the least that counts
CALM_DB = 2.5  # from one exchange to the next; the measurement itself scatters by about 0.5 dB
CALM_SHARE = 0.85  # of its changes, in a link that holds still
_LEAST_CHANGES = 6  # to judge that by
_NEIGHBOURS = 4  # levels on each side of a step
_GAP_EXCHANGES = 10  # without a level, in which even a calm link may have moved
_WAY_BACK_EXCHANGES = 16  # within which one step shows in both directions of a link
_LEAST_LOG_ODDS = 12.0  # for two mean powers over one; Rayleigh fading alone gets there in under 1 of 10 000 runs
_WINDOW_EXCHANGES = 600
_MOST_STEPS = 50


def redrawn_slots(scenario: dict[str, Any], ue: str) -> int | None:
    """After how many slots the emulator draws a UE's channel anew. None for real air, or a link without fading."""
    channel = scenario["ue"][ue]["channel"]
    if not (is_emulated(scenario["gnb"]["radio"]) and channel) or set(channel["model"]) == {"awgn"}:
        return None
    shared = scenario.get("schedule", {}).get("slots_per_exchange", 1)
    return int(shared * math.ceil(scenario["emulator"]["drop_slots"] / shared))


@dataclass(frozen=True)
class _Level:
    slot: int
    rise_db: float
    sinr_db: float | None


@dataclass(frozen=True)
class _LinkStep:
    slot: int
    ue: str
    uplink: bool
    change_db: float
    blurred: bool


def _change_db(before: list[_Level], after: list[_Level]) -> float:
    """Of the signal's mean power, without the noise's."""
    powers = [statistics.fmean(10 ** (level.rise_db / 10) for level in side) - 1 for side in (before, after)]
    return 10 * math.log10(max(powers[1], 0.1) / max(powers[0], 0.1))


def _sinr_disagrees(before: list[_Level], after: list[_Level], change_db: float) -> bool:
    """A foreign signal raises the level too, but lowers the SINR."""
    sinrs_db = [[level.sinr_db for level in side if level.sinr_db is not None] for side in (before, after)]
    if not all(sinrs_db):
        return not sinrs_db[change_db > 0]
    return (statistics.fmean(sinrs_db[1]) - statistics.fmean(sinrs_db[0])) * math.copysign(1, change_db) < -CALM_DB


class _LinkLevels:
    """One link's newest levels."""

    def __init__(self, drop_slots: int | None, slots_per_exchange: int) -> None:
        self.levels: list[_Level] = []
        self._drop_slots, self._gap_slots = drop_slots, _GAP_EXCHANGES * slots_per_exchange

    def _drop(self, level: _Level) -> int:
        return level.slot // self._drop_slots if self._drop_slots else 0

    def _stretches(self) -> list[list[_Level]]:
        """Levels in a row that belong to one channel."""
        stretches = [self.levels[:1]]
        for before, level in pairwise(self.levels):
            if self._drop(before) != self._drop(level) or level.slot - before.slot > self._gap_slots:
                stretches.append([])
            stretches[-1].append(level)
        return stretches

    def sharp_steps(self) -> dict[int, float]:
        """By slot, in dB: jumps between two calm stretches of a link that otherwise holds still."""
        stretches, steps = self._stretches(), {}
        changes_db = [abs(b.rise_db - a.rise_db) for stretch in stretches for a, b in pairwise(stretch)]
        if len(changes_db) < _LEAST_CHANGES or max(changes_db) < STEP_DB / 2:
            return {}
        if sum(change_db > CALM_DB for change_db in changes_db) > max(2, (1 - CALM_SHARE) * len(changes_db)):
            return {}
        for stretch in stretches:
            for n in range(1, len(stretch)):
                if abs(stretch[n].rise_db - stretch[n - 1].rise_db) <= CALM_DB or stretch[n - 1].slot in steps:
                    continue
                # The capture in which it came may lie between the two levels.
                if change_db := self._jump_db(stretch, n, 0) or self._jump_db(stretch, n, 1):
                    steps[stretch[n].slot] = change_db
        return steps

    def _jump_db(self, stretch: list[_Level], n: int, skipped: int) -> float | None:
        before, after = stretch[max(n - _NEIGHBOURS, 0) : n], stretch[n + skipped :][:_NEIGHBOURS]
        if not after or len(before) + len(after) < 3 or after[0] is self.levels[-1]:
            return None
        if any(np.ptp([level.rise_db for level in side]) > CALM_DB for side in (before, after)):
            return None
        change_db = _change_db(before, after)
        if abs(after[0].rise_db - before[-1].rise_db) < STEP_DB or _sinr_disagrees(before, after, change_db):
            return None
        return change_db

    def blurred_steps(self, sharp_slots: list[int]) -> dict[int, float]:
        """The same, from the mean power of drops, which are independent. It looks between the sharp steps."""
        steps: dict[int, float] = {}
        if self._drop_slots:
            for _, levels in groupby(self.levels, lambda level: sum(level.slot >= slot for slot in sharp_slots)):
                steps |= self._split([list(drop) for _, drop in groupby(levels, self._drop)])
        return steps

    def _split(self, drops: list[list[_Level]]) -> dict[int, float]:
        """The likelihood ratio is that of flat Rayleigh fading, the widest that a channel's power scatters."""
        if len(drops) < 4:
            return {}
        powers = np.array([statistics.fmean(10 ** (level.rise_db / 10) for level in drop) for drop in drops])
        counts = np.arange(2, len(drops) - 1)
        rest, sums = len(drops) - counts, np.cumsum(powers)[counts - 1]
        log_odds = len(drops) * np.log(powers.mean()) - counts * np.log(sums / counts)
        log_odds -= rest * np.log((powers.sum() - sums) / rest)
        n = int(counts[log_odds.argmax()])
        before, after = ([level for drop in side for level in drop] for side in (drops[:n], drops[n:]))
        change_db = _change_db(before, after)
        if log_odds.max() < _LEAST_LOG_ODDS or abs(change_db) < STEP_DB or _sinr_disagrees(before, after, change_db):
            return {}
        return self._split(drops[:n]) | {after[0].slot: change_db} | self._split(drops[n:])

    def change_at(self, step: _LinkStep) -> float | None:
        """By how many dB this link changed when another stepped. None if it was not seen on both sides of that."""
        levels = self.levels
        if not step.blurred:
            spanning = (each for each in self._stretches() if each and each[0].slot < step.slot <= each[-1].slot)
            levels = next(spanning, [])
        before = [level for level in levels if level.slot < step.slot]
        after = [level for level in levels if level.slot >= step.slot]
        if not step.blurred:
            before, after = before[-_NEIGHBOURS:], (after[1:] or after)[:_NEIGHBOURS]
        if not (before and after) or max(level.rise_db for level in before + after) < STEP_DB:
            return None
        return _change_db(before, after)


class StepFinder:
    """A step in the newest slots may yet be moved or withdrawn. Older ones are settled, and their levels forgotten."""

    def __init__(self, scenario: dict[str, Any]) -> None:
        self._scenario = scenario
        self._slots_per_exchange = scenario.get("schedule", {}).get("slots_per_exchange", 1)
        self._links: dict[tuple[str, bool], _LinkLevels] = {}  # by UE, and whether it is the uplink
        self._settled: list[Sign] = []
        self._settled_until = self._slot = 0

    def add(self, slot: int, ue: str, uplink: bool, rise_db: float, sinr_db: float | None) -> None:
        """Of a slot's turns, the last one counts."""
        if (ue, uplink) not in self._links:
            self._links[ue, uplink] = _LinkLevels(redrawn_slots(self._scenario, ue), self._slots_per_exchange)
        levels = self._links[ue, uplink].levels
        if levels and levels[-1].slot == slot:
            levels.pop()
        levels.append(_Level(slot, rise_db, sinr_db))
        self._slot = slot

    def steps(self) -> list[Sign]:
        """All so far. Each lasts to the newest slot, or until the level at that node steps again."""
        recent = [step for step in self._recent() if step.first_slot >= self._settled_until]
        steps = (self._settled + recent)[:_MOST_STEPS]
        quarter = _WINDOW_EXCHANGES * self._slots_per_exchange // 4
        if self._slot > self._settled_until + 3 * quarter:
            self._settled_until = self._slot - quarter
            self._settled = [step for step in steps if step.first_slot < self._settled_until]
            for link in self._links.values():
                link.levels = [level for level in link.levels if level.slot >= self._settled_until - quarter]
        lasting = []
        for n, step in enumerate(steps):
            later = (each.first_slot for each in steps[n + 1 :] if each.node == step.node)
            end = next(later, min(self._slot + self._slots_per_exchange, self._scenario["slots"]))
            lasting.append(replace(step, last_slot=end - 1, slots=end - step.first_slot))
        return lasting

    def _recent(self) -> list[Sign]:
        sharp = [
            _LinkStep(slot, ue, uplink, change_db, False)
            for (ue, uplink), link in self._links.items()
            for slot, change_db in link.sharp_steps().items()
        ]
        signs = self._at_nodes(sharp)
        blurred = []
        for (ue, uplink), link in self._links.items():
            known = [sign.first_slot for sign in signs if sign.node in (ue, GNB, None)]
            blurred += [_LinkStep(slot, ue, uplink, db, True) for slot, db in link.blurred_steps(known).items()]
        return sorted(signs + self._at_nodes(blurred), key=lambda sign: sign.first_slot)

    def _share_a_cable(self, earlier: _LinkStep, step: _LinkStep) -> bool:
        """One cable steps several links at once. But an uplink may be granted far ahead, or go unheard for a while."""
        if step.blurred:
            reach = 5 * (redrawn_slots(self._scenario, step.ue) or 1)
        else:
            way_back = step.ue == earlier.ue and step.uplink != earlier.uplink
            reach = (_WAY_BACK_EXCHANGES if way_back else 2) * self._slots_per_exchange
        return step.slot - earlier.slot <= reach and step.change_db * earlier.change_db > 0

    def _at_nodes(self, steps: list[_LinkStep]) -> list[Sign]:
        groups: list[list[_LinkStep]] = []
        for step in sorted(steps, key=lambda step: step.slot):
            if groups and any(self._share_a_cable(earlier, step) for earlier in groups[-1]):
                groups[-1].append(step)
            else:
                groups.append([step])
        return [
            Sign(
                BLURRED_STEP if group[0].blurred else STEP,
                self._node(group),
                group[0].slot,
                group[0].slot,
                1,
                statistics.median(step.change_db for step in group),
            )
            for group in groups
        ]

    def _node(self, group: list[_LinkStep]) -> str | None:
        """The gNB if other UEs' links stepped too, and the UE if they did not."""
        if len({step.ue for step in group}) > 1:
            return GNB
        shares = []  # of the step
        for step in group:
            for (ue, uplink), link in self._links.items():
                if ue != step.ue and uplink == step.uplink and (change_db := link.change_at(step)) is not None:
                    shares.append(change_db / step.change_db)
        if not shares:
            return None
        share = statistics.fmean(shares)
        if share < 0.35:
            return group[0].ue
        return GNB if share > 0.65 else None
