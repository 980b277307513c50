"""Rules that span several keys."""

import re
from collections.abc import Collection, Iterable
from itertools import combinations

from testbed.cell import CONTROLLER, EMULATOR, GNB, UeConfig
from testbed.phy import channel_filter
from testbed.phy.coding.codes import ProductCode
from testbed.phy.coding.mcs import Mcs
from testbed.phy.numerology import SUBCARRIERS_PER_RB, SYMBOLS_PER_SLOT
from testbed.scenario.values import shown
from testbed.trial import Trial

MAX_UES = 64
_LEAST_PDSCH_SYMBOLS = 3  # of mapping type A (TS 38.214 table 5.1.2.1-1)


def check_count(ues: int) -> None:
    if not 1 <= ues <= MAX_UES:
        raise ValueError(f"a scenario needs from 1 to {MAX_UES} [ue.NAME] tables, not {ues}")


def check(trial: Trial) -> None:
    for ue in trial.ues:
        check_name(ue.name)
        _check_in_band(trial, ue)
    for earlier, later in combinations(trial.ues, 2):
        _check_apart(trial, earlier, later)
        if earlier.rnti == later.rnti:
            raise ValueError(f"ue.{earlier.name} and ue.{later.name} both have the rnti {later.rnti}: give one another")
    for ue in trial.ues:
        _check_slot(trial, ue)
    _check_period(trial)
    _check_filter(trial)


def _check_filter(trial: Trial) -> None:
    channel = trial.nr_channel
    if trial.filtered and not channel_filter.fits(channel, trial.sample_rate_hz):
        raise ValueError(
            f"gnb.channel_filter has nothing to take away at {trial.sample_rate_hz / 1e6:g} MS/s: beside this cell's "
            f"channel of {channel.bandwidth_hz / 1e6:g} MHz, the next one begins "
            f"{channel_filter.stop_hz(channel) / 1e6:g} MHz from its centre. Raise carrier.sample_rate_hz above "
            f"{2 * channel_filter.stop_hz(channel) / 1e6:g}e6, or set gnb.channel_filter = false"
        )


def _check_period(trial: Trial) -> None:
    period, least = trial.schedule.period_slots, trial.least_period_slots
    if period and trial.schedule.radios == "phased":
        raise ValueError("schedule.period_slots needs radios with timestamps, and this cell has one without")
    if period and period < least:
        raise ValueError(f"schedule.period_slots must be at least {least} for an exchange to fit, not {period}")


def check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w-]{0,31}", name):
        raise ValueError(f"a UE's name is 1 to 32 letters, digits, _ and -, and not {shown(name)}")
    if name.lower() in (GNB, EMULATOR, CONTROLLER):
        raise ValueError(f"a UE cannot be called {name!r}: that is another node's name")


def check_known(key: str, names: Iterable[str] | None, known: Collection[str]) -> None:
    if unknown := [name for name in names or () if name not in known]:
        raise ValueError(f"{key} names {shown(unknown[0])}, and this run has {', '.join(known)}")


def _check_in_band(trial: Trial, ue: UeConfig) -> None:
    half = trial.sample_rate_hz // ue.spacing_hz // 2
    first, last = ue.allocation.first, ue.allocation.first + ue.allocation.count - 1
    if first >= -half and last < half:
        return
    if grid := trial.common_grid:
        low_mhz, high_mhz = (edge / 1e6 for edge in ue.edges_hz)
        raise ValueError(
            f"ue.{ue.name} lies outside the band: with point A at {grid.point_a_hz / 1e6:.10g} "
            f"MHz its resource blocks run from {low_mhz:+g} to {high_mhz:+g} MHz about the carrier, and "
            f"{trial.sample_rate_hz / 1e6:g} MS/s reach ±{trial.sample_rate_hz / 2e6:g} MHz. Lower first_rb or rbs, "
            "raise carrier.sample_rate_hz, or set carrier.point_a_hz"
        )
    raise ValueError(
        f"ue.{ue.name} lies outside the band: it takes subcarriers {first} to {last}, and at "
        f"{trial.sample_rate_hz / 1e6:g} MS/s those of {ue.spacing_hz // 1000} kHz "
        f"run from {-half} to {half - 1}"
    )


def _overlap_hz(one: tuple[int, int], other: tuple[int, int]) -> int:
    return min(one[1], other[1]) - max(one[0], other[0])


def _check_apart(trial: Trial, earlier: UeConfig, later: UeConfig) -> None:
    overlap_hz = _overlap_hz(earlier.edges_hz, later.edges_hz)
    if overlap_hz <= 0:
        return
    spacing_hz, count = later.spacing_hz, later.allocation.count
    half = trial.sample_rate_hz // spacing_hz // 2
    taken = [ue.edges_hz for ue in trial.ues if ue is not later]
    origin, step, key, unit = 0, 1, "first_subcarrier", "subcarriers"
    firsts = range(-half, half - count + 1)
    if trial.common_grid:
        origin = trial.common_grid.point_a_offset_hz // spacing_hz
        step, key, unit = SUBCARRIERS_PER_RB, "first_rb", "rbs"
        firsts = range(max(origin, (origin + half) % step - half), firsts.stop, step)
    free = [
        first
        for first in firsts
        if all(_overlap_hz((first * spacing_hz, (first + count) * spacing_hz), edges) <= 0 for edges in taken)
    ]
    nearest = min(free, key=lambda first: abs(first - later.allocation.first), default=None)
    advice = (
        f"no gap holds its {count // step} {unit}"
        if nearest is None
        else f"the nearest free {key} is {(nearest - origin) // step}"
    )
    raise ValueError(f"ue.{later.name} overlaps ue.{earlier.name} by {overlap_hz // 1000} kHz; {advice}")


def _check_slot(trial: Trial, ue: UeConfig) -> None:
    link, more = trial.downlink(ue), "more rbs" if trial.common_grid else "more subcarriers"
    if trial.common_grid and 0 < (last := len(link.layout.prefixes) % SYMBOLS_PER_SLOT) < _LEAST_PDSCH_SYMBOLS:
        raise ValueError(
            f"with carrier.slot_format = {trial.slot_format}, the last downlink slot of ue.{ue.name} has {last} "
            f"symbols, and a standard one needs {_LEAST_PDSCH_SYMBOLS}: choose another slot format"
        )
    if isinstance(link.code, Mcs) and link.blocks < len(link.block_payloads):
        raise ValueError(
            f"ue.{ue.name} has too few resource elements for a transport block and its CRC: give it {more}"
            + " or a lower mcs" * bool(ue.mcs)
        )
    if isinstance(link.code, ProductCode) and not link.blocks:
        raise ValueError(
            f"ue.{ue.name} carries {link.channel_bits} bits a slot, and a block of {ue.code} needs "
            f'{link.code.block_bits}: give it {more}, a higher modulation, or code = "none"'
        )
    most = trial.frame.reference.fft_size
    if abs(ue.uplink_offset_samples) > most:
        raise ValueError(
            f"ue.{ue.name}.uplink_offset_samples must be from {-most} to {most}, one symbol, "
            f"not {ue.uplink_offset_samples}"
        )
