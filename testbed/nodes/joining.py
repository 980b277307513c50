"""Joins the nodes' reports into whole slots, so that every logged slot is paired across schemes and UEs."""

from collections import defaultdict

from testbed.cell import GNB, Cell
from testbed.nodes.reports import GnbReport, UeReport
from testbed.phy.score import Score
from testbed.runlog.rows import DownlinkRow, SlotRows, UplinkRow


def _describe(sender: str, sent: tuple[str, ...], listener: str, heard: tuple[str, ...]) -> str | None:
    faults = [f"{sender}: {fault}" for fault in sent] + [f"{listener}: {fault}" for fault in heard]
    return ", ".join(faults) or None


class Joiner:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._coded = {ue.name: cell.link(ue, uplink=True).code is not None for ue in cell.ues}
        self._gnb: dict[int, GnbReport] = {}
        self._ues: dict[int, dict[str, UeReport]] = defaultdict(dict)
        self._rows = SlotRows(0, [], [])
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
                self._rows = SlotRows(slot, [], [])
        return whole

    def _join(self, gnb: GnbReport, ue: UeReport) -> None:
        """A radio's fault at either end voids the score: it must not pass for the channel's errors."""
        shaping = gnb.downlinks[ue.ue]
        fault = _describe(GNB, gnb.transmit_faults, ue.ue, ue.receive_faults)
        for scheme, heard in ue.downlinks.items():
            self._rows.downlink.append(
                DownlinkRow(
                    ue=ue.ue,
                    scheme=scheme,
                    fault=fault,
                    score=Score() if fault else heard.score,
                    delay_samples=None if fault else heard.delay_samples,
                    tx_window_mean=None if fault else shaping.tx_window_mean,
                    rx_window_mean=None if fault else heard.rx_window_mean,
                    csi_age_s=shaping.csi_age_s,
                )
            )
        heard = gnb.uplinks[ue.ue]
        fault = _describe(ue.ue, ue.transmit_faults, GNB, gnb.receive_faults)
        self._rows.uplink.append(
            UplinkRow(
                ue=ue.ue,
                tx_scheme=self._cell.turn(gnb.exchange)[1],
                fault=fault,
                score=Score() if fault else heard.score,
                delay_samples=None if fault else heard.delay_samples,
                coded=self._coded[ue.ue],
            )
        )
