"""Joins the nodes' reports into whole slots, so that every logged slot is paired across schemes and UEs."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from calibration import reciprocity
from calibration.values import decibels
from testbed.cell import GNB
from testbed.health.faults import Fault, describe
from testbed.health.link_watch import Judged, LinkWatch
from testbed.mac.control import Assignment
from testbed.mac.ip.port import Packets
from testbed.nodes.reports import (
    ABSENT,
    BEHIND,
    NO_BEACON,
    STALE,
    GnbReport,
    Measurement,
    Report,
    Shaping,
    Trace,
    UeReport,
)
from testbed.phy.frame import LinkFormat
from testbed.phy.score import Score
from testbed.phy.tx_quality.emission import HeardEmission
from testbed.runlog.rows import Clip, DownlinkRow, PacketDrops, PacketRow, Row, SlotRows, Snapshot, UplinkRow
from testbed.schemes import ALONE
from testbed.trial import Exchange, Trial

_UNMADE = Shaping(0.0, None, None, Assignment(), None, None, None)  # of an exchange that the gNB skipped


def _faults(sender: str, sent: tuple[str, ...], listener: str, heard: tuple[str, ...]) -> list[Fault]:
    return [(sender, word) for word in sent] + [(listener, word) for word in heard]


def _either_way(
    ue: str, fault: str | None, heard: Measurement, listener: Report, sender: str, n: int, lost: LinkFormat | None
) -> dict[str, Any]:
    """What a downlink's row and an uplink's both hold, in the exchange's slot `n`.

    `lost` is the burst's format, if outage took it.
    """
    score = Score(blocks=len(lost.block_payloads), block_errors=len(lost.block_payloads)) if lost else heard.score
    snr = listener.snrs.get(sender)
    row = Row(
        ue,
        fault,
        score,
        heard.delay_samples,
        heard.sinr_db,
        heard.rx_window_mean,
        level_dbfs=next((each.level_dbfs for each in listener.traces if each.direction == "rx"), None),
        outage=lost is not None,
        rise_db=None if snr is None else decibels(1 + max(snr, 0.0)),
        foreign_share=listener.foreign_share,
        interfered=n in listener.interfered,
    )
    return vars(row)


def _transmitted(scheme: str, shaping: Shaping, heard: HeardEmission | None) -> dict[str, Any]:
    """A downlink's columns on the quality of its burst."""
    values: dict[str, Any] = {}
    if errors := shaping.tx_errors:
        values |= {f"tx_{name}": energy for name, energy in vars(errors).items()}
    if (quality := shaping.quality) is None:
        return values
    values |= {"sent_energy": quality.sent_energy, "plain_energy": quality.plain_energy}
    if scheme == ALONE:  # its bursts are not the cell's
        return values
    if heard:
        values |= {f"heard_{name}": energy for name, energy in vars(heard).items()}
    lower, upper = quality.emission.adjacent_energies or (None, None)
    return values | {
        "in_band_energy": quality.emission.in_band_energy,
        "out_of_band_energy": quality.emission.out_of_band_energy,
        "lower_adjacent_energy": lower,
        "upper_adjacent_energy": upper,
        "peaks": quality.peaks,
    }


class PacketTally:
    """Joins what the two ends saw of each UE's packets. A packet that was delivered counts, whatever faults it met."""

    def __init__(self) -> None:
        self._clocks: dict[str, str | None] = {}  # by node, as each last said
        self._origins_s: dict[str, float] = {}  # by clock: when measuring began

    def add(self, rows: SlotRows, ue: str, at_gnb: Packets | None, at_ue: Packets | None, wall_s: float) -> None:
        """Add an exchange's packets to these rows. The first `wall_s` ties each node's clock to the run's for good."""
        for node, each in ((GNB, at_gnb), (ue, at_ue)):
            if each:
                self._clocks[node] = each.clock_name
                self._origins_s.setdefault(each.clock_name or node, each.reported_s - wall_s)
        timed = self._clocks.get(ue) and self._clocks.get(ue) == self._clocks.get(GNB)
        ends = at_gnb or Packets(), at_ue or Packets()
        for direction, receiver, (sent, got) in (("downlink", ue, ends), ("uplink", GNB, ends[::-1])):
            for (size, age_s), at_s in zip(got.delivered, got.arrivals_s, strict=True):
                arrived_s = max(round(at_s - self._origins_s[got.clock_name or receiver], 4), 0.0)
                rows.packets.append(PacketRow(ue, direction, size, age_s if timed else None, arrived_s))
            if sent.queue_drops or got.lost:
                rows.packet_drops.append(PacketDrops(ue, direction, sent.queue_drops, got.lost))


class Pairing:
    """It takes the ledger's closed exchanges, in order. A round's slots come out once its last exchange is judged."""

    def __init__(self, trial: Trial, watch: LinkWatch | None = None) -> None:
        self._trial, self._watch = trial, watch
        self._round: dict[int, SlotRows] = {}  # by slot
        self._packets = PacketTally()
        self._stored = replace(trial, live=False).pictured
        self._walls_s: deque[float] = deque()  # of the exchanges that the watch holds
        self._spoilt: dict[str, bool] = {}  # by UE: a radio's fault took the last downlink that it lost
        self._verdicts: dict[str, Fault | None] = {}  # by UE: the watch's, on that downlink

    def add(self, gnb: GnbReport, ues: dict[str, UeReport], wall_s: float) -> list[SlotRows]:
        """The slots that are now whole. `wall_s` is when the gNB's report came, since measuring began."""
        self._walls_s.append(wall_s)
        judged = self._watch.judge(gnb, ues) if self._watch else [Judged(gnb, ues)]
        return [rows for each in judged for rows in self._pair(each)]

    def finish(self) -> list[SlotRows]:
        """No more exchanges follow. Returns the whole slots that were still held back."""
        return [rows for each in self._watch.finish() for rows in self._pair(each)] if self._watch else []

    def _pair(self, judged: Judged) -> list[SlotRows]:
        gnb, ues, wall_s = judged.gnb, judged.ues, self._walls_s.popleft()
        trial, exchange = self._trial, self._trial.exchange(gnb.exchange)
        self._round = self._round or {slot: SlotRows(slot, [], [], []) for slot in exchange.slots}
        for ue in trial.ues:
            if trial.serves(exchange.turn, ue.name):
                self._uplink(exchange, judged, ues[ue.name])
                for n in range(len(exchange.slots)):
                    self._downlink(exchange, n, judged, ues[ue.name])
            if trial.carries_ip:
                seen = gnb.packets.get(ue.name), ues[ue.name].packets.get(ue.name)
                self._packets.add(self._round[exchange.slots[-1]], ue.name, *seen, wall_s)
            self._keep(exchange, ue.name, ues[ue.name].traces)
        assignments = tuple({ue: each.assignment for ue, each in slot.items()} for slot in gnb.downlinks)
        self._keep(exchange, GNB, gnb.traces, assignments)
        for rows in self._round.values():
            rows.spurs_hz.update({node: each.spurs_hz for node, each in (ues | {GNB: gnb}).items() if each.spurs_hz})
        if not trial.opens_round(exchange.number + 1):
            return []
        whole, self._round = self._round.values(), {}
        return [replace(rows, wall_s=wall_s) for rows in whole]

    def _keep(
        self,
        exchange: Exchange,
        node: str,
        traces: tuple[Trace, ...],
        assignments: tuple[dict[str, Assignment], ...] = (),
    ) -> None:
        rows = self._round[exchange.slots[0]]
        for each in traces:
            if each.spectrum:
                rows.spectra.setdefault(node, each.spectrum)
            if each.samples:
                sent = assignments if each.direction == "tx" else ()
                rows.clips.append(
                    Clip(exchange.turn, node, each.direction, each.samples, each.radio_sample, each.notes, sent)
                )

    def _uplink(self, exchange: Exchange, judged: Judged, ue: UeReport) -> None:
        """A radio's fault at either end voids the score: it must not pass for the channel's errors.

        A lost beacon with no such fault is the channel's doing. It is outage, and costs all the burst's blocks.
        """
        gnb, name = judged.gnb, ue.ue
        faults = _faults(name, ue.transmit_faults, GNB, gnb.receive_faults)
        if (GNB, ABSENT) in faults:  # in the order that a downlink has them
            faults.reverse()
        unsent = faults == [(name, NO_BEACON)]
        if verdict := self._verdicts.get(name) if unsent else judged.faults.get((name, GNB)):
            faults = [verdict]
        elif not faults and name in gnb.stale_uplinks:
            faults = [(name, STALE)]
        elif not faults and name not in gnb.uplinks:  # the gNB heard too late that it had been sent
            faults = [(name, BEHIND)]
        link = self._trial.uplink(self._trial.ue(name))
        lost = link if unsent and not self._spoilt.get(name) else None
        heard = Measurement() if faults else gnb.uplinks[name]
        values = _either_way(name, describe(faults), heard, gnb, name, 0, lost)
        self._round[exchange.slots[0]].uplink.append(
            UplinkRow(**values, tx_scheme=exchange.turn, coded=link.code is not None, mcs=heard.mcs)
        )

    def _downlink(self, exchange: Exchange, n: int, judged: Judged, ue: UeReport) -> None:
        """The rows of the exchange's slot `n`, with faults and outage as for an uplink."""
        trial, rows, config = self._trial, self._round[exchange.slots[n]], self._trial.ue(ue.ue)
        gnb, verdict = judged.gnb, judged.faults.get((GNB, ue.ue))
        shaping = gnb.downlinks[n][ue.ue] if gnb.downlinks else _UNMADE
        fault = describe([verdict] if verdict else _faults(GNB, gnb.transmit_faults, ue.ue, ue.receive_faults))
        outage = f"{ue.ue}: {NO_BEACON}"
        errors = energies = [None, None]
        # Without an uplink the gNB has no channel to compare with the UE's.
        if shaping.predicted and ue.responses and not fault and (ue.ue, GNB) not in judged.faults:
            pair = (np.frombuffer(each, "<c16").reshape(2, -1) for each in (shaping.predicted, ue.responses[n]))
            errors, energies = (each.tolist() for each in reciprocity.energies(*pair))
        lost = trial.downlink(config, exchange.turn, shaping.assignment.mcs) if fault == outage else None
        if fault:  # uplinks are queued ahead, so good downlinks may come between the loss and the uplink that it costs
            self._spoilt[ue.ue], self._verdicts[ue.ue] = fault != outage, verdict
        start = None if gnb.start_sample is None else gnb.start_sample + n * trial.stride_samples
        for scheme in trial.schemes_of(exchange.turn):
            heard = Measurement() if fault else ue.downlinks[n][scheme]
            rows.downlink.append(
                DownlinkRow(
                    **_either_way(ue.ue, fault, heard, ue, GNB, n, lost),
                    **_transmitted(scheme, shaping, ue.emissions[n] if ue.emissions and not fault else None),
                    scheme=scheme,
                    tx_window_mean=None if fault else shaping.tx_window_mean,
                    csi_age_s=shaping.csi_age_s,
                    cfo_hz=heard.cfo_hz,
                    csi_error_energy=errors[0],
                    csi_energy=energies[0],
                    csi_middle_error_energy=errors[1],
                    csi_middle_energy=energies[1],
                    mcs=None if fault else shaping.assignment.mcs if config.adapts else config.mcs,
                    start_s=None
                    if start is None
                    else (start - trial.repeated_samples(exchange)) / trial.sample_rate_hz,
                    gnb_slack_s=gnb.slack_s,
                    ue_slack_s=ue.slack_s,
                    prediction=shaping.prediction,
                )
            )
            if shaping.tx_windows and heard.rx_windows and shaping.spectrum:
                blobs = shaping.tx_windows, heard.rx_windows, shaping.rx_windows, shaping.spectrum, heard.symbols
                if self._stored(rows.slot):
                    rows.snapshots.append(Snapshot(ue.ue, scheme, *blobs))
                if trial.shown(rows.slot):
                    rows.latest.append(Snapshot(ue.ue, scheme, *blobs))
