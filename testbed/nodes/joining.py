"""Joins the nodes' reports into whole slots, so that every logged slot is paired across schemes and UEs."""

from collections import defaultdict
from typing import Any

from calibration import reciprocity
from calibration.values import unpack
from testbed.cell import GNB, Cell
from testbed.nodes.reports import GnbReport, Measurement, UeReport
from testbed.runlog.rows import DownlinkRow, Row, SlotRows, Snapshot, UplinkRow


def _describe(sender: str, sent: tuple[str, ...], listener: str, heard: tuple[str, ...]) -> str | None:
    faults = [f"{sender}: {fault}" for fault in sent] + [f"{listener}: {fault}" for fault in heard]
    return ", ".join(faults) or None


def _either_way(ue: str, fault: str | None, heard: Measurement) -> dict[str, Any]:
    """What a downlink's row and an uplink's both hold."""
    return vars(Row(ue, fault, heard.score, heard.delay_samples, heard.sinr_db, heard.rx_window_mean))


class Joiner:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._coded = {ue.name: cell.uplink(ue).code is not None for ue in cell.ues}
        self._gnb: dict[int, GnbReport] = {}
        self._ues: dict[int, dict[str, UeReport]] = defaultdict(dict)
        self._rows = SlotRows(0, [], [], [])
        self._exchange = 0

    @property
    def finished(self) -> bool:
        return self._exchange == self._cell.exchanges

    def missing(self) -> list[str]:
        """Whose reports the next exchange waits for."""
        ues = [ue.name for ue in self._cell.ues if ue.name not in self._ues[self._exchange]]
        return ues if self._exchange in self._gnb else [GNB, *ues]

    def add(self, report: GnbReport | UeReport) -> list[SlotRows]:
        """The slots that this report completes."""
        if isinstance(report, GnbReport):
            self._gnb[report.exchange] = report
        else:
            self._ues[report.exchange][report.ue] = report
        whole = []
        while not self.missing():
            gnb, ues = self._gnb.pop(self._exchange), self._ues.pop(self._exchange)
            for ue in self._cell.ues:
                self._join(gnb, ues[ue.name])
            self._exchange += 1
            if (slot := self._cell.turn(self._exchange)[0]) != self._rows.slot:
                whole.append(self._rows)
                self._rows = SlotRows(slot, [], [], [])
        return whole

    def _join(self, gnb: GnbReport, ue: UeReport) -> None:
        """A radio's fault at either end voids the score: it must not pass for the channel's errors."""
        shaping, turn = gnb.downlinks[ue.ue], self._cell.turn(gnb.exchange)[1]
        fault = _describe(GNB, gnb.transmit_faults, ue.ue, ue.receive_faults)
        error = energy = None
        if shaping.predicted and ue.view and not fault:
            error, energy = reciprocity.energies(unpack(shaping.predicted), unpack(ue.view.response))
        for scheme in self._cell.schemes_of(turn):
            heard = Measurement() if fault else ue.downlinks[scheme]
            self._rows.downlink.append(
                DownlinkRow(
                    **_either_way(ue.ue, fault, heard),
                    scheme=scheme,
                    tx_window_mean=None if fault else shaping.tx_window_mean,
                    csi_age_s=shaping.csi_age_s,
                    cfo_hz=heard.cfo_hz,
                    csi_error_energy=error,
                    csi_energy=energy,
                )
            )
            if shaping.tx_windows and heard.rx_windows and shaping.spectrum:
                blobs = shaping.tx_windows, heard.rx_windows, shaping.rx_windows, shaping.spectrum, heard.symbols
                self._rows.snapshots.append(Snapshot(ue.ue, scheme, *blobs))
        fault = _describe(ue.ue, ue.transmit_faults, GNB, gnb.receive_faults)
        heard = Measurement() if fault else gnb.uplinks[ue.ue]
        self._rows.uplink.append(
            UplinkRow(**_either_way(ue.ue, fault, heard), tx_scheme=turn, coded=self._coded[ue.ue])
        )
