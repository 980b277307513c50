"""What a receiver is like while nobody in the cell sends, with the times left out that a foreign packet fell into."""

import math
from dataclasses import dataclass

import numpy as np

from calibration import spurs
from calibration.noise import dc_offset
from radios.interface import Capture, RadioError, Samples, clipping
from testbed.cell import Cell
from testbed.phy import foreign
from testbed.phy.arrays import Real
from testbed.schedules.listener import Listener

_SAMPLES = 1 << 13
_BLOCK = 512  # samples that are quiet or not as one
_WANTED_BLOCKS = 64
_QUIET = 1.5  # times the least power yet seen; pure noise varies by 4.4 % from one block to the next
_FIRST_CAPTURES = 24  # before any floor is known: longer than several packets in a row
_MOST_CAPTURES = 128
_GAIN_ERROR = 2.0  # by which the noise may rise more than the gain does
_SKIRTS = 0.5  # the most of a capture's power that is left when strong spurs have been cancelled
_SPUR_STEP = 0.25  # of the way to a new estimate of a spur's frequency, since a short capture gives a rough one


def quiet_span(cell: Cell, uplink_sample: int) -> tuple[int, int]:
    """The start and the count of the samples after an uplink that the timed schedule keeps silent."""
    symbol = cell.sample_rate_hz // 30_000
    late = max(0, *(ue.uplink_offset_samples for ue in cell.ues))
    return uplink_sample + cell.frame.slot_samples - cell.frame.uplink_start_sample + late + symbol, 3 * symbol


@dataclass(frozen=True)
class _Heard:
    """One capture, without its spurs."""

    spurs: tuple[float, ...]
    blocks: Samples  # (block, sample)
    powers: Real  # (block,); infinite where it clips

    def quiet(self, floor: float) -> Samples:
        """The blocks that are. One beside a loud one may hold the end of a packet."""
        loud = np.pad(self.powers > _QUIET * floor, 1)
        return self.blocks[~(loud[:-2] | loud[1:-1] | loud[2:])]


class Silence:
    """`gather` at each new gain, and `glance` now and then. Full scale is 1."""

    def __init__(self, listener: Listener, rate_hz: int) -> None:
        self._listener = listener
        self._floors: dict[float, float] = {}  # a block's least power, by receive gain. Foreign signals only add to it.
        self.dc = 0j
        self.spurs: tuple[float, ...] = ()  # in cycles a sample
        self.samples = Capture(np.zeros(0, np.complex64), 0)  # the quiet ones of the last `gather`, without spurs
        self.density: Real | None = None  # of those, as `foreign.densities`: (bin,)
        self._bins = foreign.block_samples(rate_hz)

    def _floor(self, gain_db: float) -> float:
        """What was heard at another gain sets a limit too."""
        limits = (
            floor * (1 if at_db == gain_db else _GAIN_ERROR * 10 ** (max(gain_db - at_db, 0) / 10))
            for at_db, floor in self._floors.items()
        )
        return min(limits, default=math.inf)

    def _examine(self, capture: Capture) -> _Heard | None:
        if set(capture.faults) - {"clipped"} or len(capture.samples) < _BLOCK:
            return None
        found = spurs.find(capture.samples, self.spurs)
        whole = len(capture.samples) // _BLOCK * _BLOCK
        blocks = spurs.cancel(capture.samples, found)[:whole].reshape(-1, _BLOCK)
        powers = blocks.var(axis=1).astype(np.float64)
        if capture.faults:
            powers[[bool(clipping(each)) for each in capture.samples[:whole].reshape(-1, _BLOCK)]] = math.inf
        return _Heard(found, blocks, powers)

    def _lower_floor(self, heard: _Heard, gain_db: float) -> None:
        if 0 < (least := float(heard.powers.min())) < _QUIET * self._floor(gain_db):  # a constant gives no floor
            self._floors[gain_db] = min(self._floors.get(gain_db, math.inf), least)

    def glance(self, gain_db: float, span: tuple[int, int] | None) -> None:
        """Follow the DC offset and the spurs in one short capture, now or of this start and count, if it is quiet."""
        capture = self._listener.receive(*span) if span else self._listener.capture(_SAMPLES // 2)
        heard = self._examine(capture)
        if not heard or not heard.powers.min() > 0:
            return
        if quiet := heard.powers.max() <= _QUIET * self._floor(gain_db):
            self.dc = complex(heard.blocks.mean())
        # A strong spur's skirts keep it from being quiet. The loop of a UE that is cut off has lines too, but many.
        only_spurs = heard.powers.mean() < _SKIRTS * capture.samples.var()
        if quiet or (only_spurs and not self.spurs):
            self.spurs = tuple(self._followed(each, len(capture.samples)) for each in heard.spurs)

    def _followed(self, cycles: float, count: int) -> float:
        known = next((each for each in self.spurs if abs(each - cycles) < 0.25 / count), cycles)
        return known + _SPUR_STEP * (cycles - known)

    def gather(self, gain_db: float) -> None:
        """Measure all anew, in as many captures as it takes. If the band stays busy, the quietest blocks must do."""
        heard, least = list[_Heard](), 1 if self._floors else _FIRST_CAPTURES
        for attempt in range(1, _MOST_CAPTURES + 1):
            if each := self._examine(capture := self._listener.capture(_SAMPLES)):
                heard.append(each)
                self._lower_floor(each, gain_db)
            floor = self._floor(gain_db)
            if attempt >= least and floor < math.inf and sum(len(h.quiet(floor)) for h in heard) >= _WANTED_BLOCKS:
                break
        else:
            floor = min((float(each.powers.min()) for each in heard), default=math.inf)
            if floor == math.inf:
                raise RadioError(f"the receiver reports {', '.join(capture.faults)} while nobody in the cell sends")
            self._floors = {gain_db: floor} if floor else {}
        quiet = np.concatenate([each.quiet(floor) for each in heard])
        if not len(quiet):
            quiet = np.concatenate([each.blocks[each.powers <= _QUIET * floor] for each in heard])
        self.samples = Capture(quiet.ravel(), 0)
        self.dc = dc_offset(self.samples)
        self.spurs = min(heard, key=lambda each: each.powers.mean()).spurs
        levels = foreign.densities(self.samples.samples - np.complex64(self.dc), self._bins).mean(axis=0)
        self.density = np.maximum(levels, np.median(levels)).astype(np.float64)
