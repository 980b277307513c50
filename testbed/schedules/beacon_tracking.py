"""A UE's hold on the gNB's carrier and clock, from the beacon alone."""

from dataclasses import replace

from testbed.cell import Cell
from testbed.nodes import crystal
from testbed.phy.arrays import Complex
from testbed.phy.sync import cell_search

_FITTED = 16  # sightings, through which a line is laid
_COASTED = 3  # beacons that may be missed in a row; the clocks part by far less than a sample meanwhile
_EXCUSED = 12  # and so many more, if a fault or a foreign signal hid them
_FAR_HZ = 1.8e6  # as far as the search's own sample rate reaches
_JUMP_HZ = 2000  # more than noise or Doppler can move one estimate of a beacon that is found at all


class BeaconTracker:
    """For each beacon that the gNB sends, call `expect` and then `take` what `look` finds, or else `skip`."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.cfo_hz = 0.0  # how far above this radio's carrier the gNB's lies
        self._drift_hz = 0.0  # from one exchange to the next, as a crystal warms. A Pluto keeps no time to go by.
        self._sightings = 0
        self._missed = _COASTED
        self._excused = 0
        self._anchor = 0, 0.0  # one instant, on the gNB's clock and on ours

    @property
    def locked(self) -> bool:
        """It has seen a beacon lately enough to send."""
        return self._missed < _COASTED

    def skip(self) -> None:
        """A beacon goes by that is not looked for."""
        self.cfo_hz += self._drift_hz * self.locked

    def expect(self) -> None:
        """Another beacon is due. It counts as missed until it is taken."""
        self.skip()
        self._missed += 1

    def excuse(self) -> None:
        """The beacon that was due could not have been seen, so it says nothing against the hold."""
        if self._excused < _EXCUSED:
            self._excused += 1
            self._missed -= 1

    def look(self, samples: Complex) -> cell_search.Sighting | None:
        """The beacon, looked for at the known carrier first, and then everywhere. Its offsets count from 0 Hz."""
        rate_hz, cell_id = self._cell.sample_rate_hz, self._cell.cell_id
        searches = [(self.cfo_hz, 0.0)] if self._sightings else []
        for centre_hz, reach_hz in [*searches, (0.0, cell_search.WIDEST_OFFSET_HZ)]:
            for seen in cell_search.search(samples, rate_hz, centre_hz=centre_hz, reach_hz=reach_hz, cell_id=cell_id):
                return replace(seen, cfo_hz=centre_hz + seen.cfo_hz, beacon_cfo_hz=centre_hz + seen.beacon_cfo_hz)
        return None

    def take(self, seen: cell_search.Sighting) -> None:
        """Follow the carrier by a beacon that `look` has found."""
        error_hz = seen.beacon_cfo_hz - self.cfo_hz
        afresh = abs(error_hz) > _JUMP_HZ or self._missed > _COASTED
        count = self._sightings = 1 if afresh else min(self._sightings + 1, _FITTED)
        # The alpha-beta filter whose gains make it a least-squares line.
        self.cfo_hz += error_hz * 2 * (2 * count - 1) / (count * (count + 1))
        self._drift_hz = self._drift_hz + error_hz * 6 / (count * (count + 1)) if count > 1 else 0.0
        self._missed = self._excused = 0

    def far_offset_hz(self, samples: Complex) -> float | None:
        """The carrier offset of a beacon that lies beyond the range that `look` searches, if there is one."""
        found = cell_search.search(samples, self._cell.sample_rate_hz, reach_hz=_FAR_HZ, cell_id=self._cell.cell_id)
        return found[0].cfo_hz if found and abs(found[0].cfo_hz) > cell_search.WIDEST_OFFSET_HZ else None

    def anchor(self, gnb_sample: int, own_sample: float) -> None:
        """What the gNB sent at that time has arrived at this one."""
        self._anchor = gnb_sample, own_sample

    def own_time(self, gnb_sample: int) -> float:
        """When what the gNB sends at that time arrives here."""
        return self._anchor[1] + (gnb_sample - self._anchor[0]) * crystal.stretch(self._cell, self.cfo_hz)

    def uplink_cfo_hz(self, ahead: int) -> float:
        """The carrier offset at an uplink that comes after so many more beacons."""
        return self.cfo_hz + self._drift_hz * (ahead + 0.5)
