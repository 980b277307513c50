"""Runs the receivers again on a run's recording. What the transmitters did is taken from its log."""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from calibration.reciprocity import Reciprocity
from radios.interface import Capture
from testbed.cell import GNB
from testbed.errors import BadInput
from testbed.health.evidence import SPUR
from testbed.mac.ip.port import Packets
from testbed.nodes.gnb import Gnb
from testbed.nodes.notes import NOTES, Notes
from testbed.nodes.reports import GnbReport, Measurement, UeReport
from testbed.nodes.ue import Ue
from testbed.phy.score import Score
from testbed.runlog.figures.traffic import DIRECTIONS
from testbed.runlog.recording import SAMPLE_BYTES, data_path
from testbed.runlog.rows import DownlinkRow, Row, SlotRows, Snapshot, UplinkRow
from testbed.runtime.pairing import PacketTally
from testbed.schemes import transmitter, transmitter_of
from testbed.trial import Exchange, Trial

_Row = TypeVar("_Row", bound=Row)


def sources(recorded: Trial, trial: Trial) -> dict[str, str]:
    """For each scheme of the replay, the recorded scheme whose bursts it receives."""
    found = {}
    for scheme in trial.schemes:
        alike = [each for each in recorded.schemes if transmitter_of(each) == transmitter_of(scheme)]
        if not alike:
            sent = ", ".join(dict.fromkeys(map(transmitter_of, recorded.schemes)))
            raise BadInput(f"{scheme} needs bursts that were never sent: the recording's transmitters are {sent}")
        found[scheme] = scheme if scheme in alike else alike[0]
    return found


def caveats(recorded: Trial, trial: Trial) -> list[str]:
    """Where a live run would have sent other bursts than those that were recorded."""
    found = []
    for scheme, source in sources(recorded, trial).items():
        tailored = recorded.hears_back or transmitter(scheme).follows_receiver
        settings = ["ramp", "timing_margin", "uplink_receiver"] * (tailored or transmitter_of(scheme) != "none")
        settings += ["fixed_receive"] * (tailored and scheme.endswith("/fixed"))
        if scheme != source and tailored:
            chosen = (
                "MCS was" if recorded.adapts else "retransmissions were" if recorded.has_bearers else "windows were"
            )
            found.append(f"{scheme} receives bursts whose {chosen} chosen for {source}")
        elif any(getattr(recorded, name) != getattr(trial, name) for name in settings):
            found.append(f"{scheme} receives bursts that were made under the trial's own settings")
    return [f"{text}, so its figures are not what a live run would give" for text in found]


def _samples(directory: Path, clip: sqlite3.Row) -> bytes:
    path = data_path(directory, clip["node"], clip["direction"])
    try:
        with path.open("rb") as file:
            file.seek(clip["file_sample"] * SAMPLE_BYTES)
            data = file.read(clip["samples"] * SAMPLE_BYTES)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    if zlib.crc32(data) != clip["crc32"]:
        raise BadInput(f"{path} is not as it was recorded: slot {clip['slot']} has been changed or cut off")
    return data


def verify(directory: Path, database: sqlite3.Connection, slots: int) -> None:
    """Raise BadInput unless every capture of the first `slots` slots is as it was recorded."""
    for clip in database.execute("SELECT * FROM clips WHERE direction = 'rx' AND slot < ?", [slots]):
        _samples(directory, clip)


def _heard_anew(kind: type[_Row], logged: sqlite3.Row, heard: Measurement | None, **changes: Any) -> _Row:
    """A slot that was missed stays missed, and one in outage keeps its lost blocks."""
    values = {each.name: logged[each.name] for each in fields(kind) if each.name != "score"} | changes
    lost = logged["blocks"] * logged["outage"]
    row = kind(**values, score=Score(blocks=lost, block_errors=lost))
    if row.fault or heard is None:
        return row
    figures = {name: getattr(heard, name) for name in ("score", "delay_samples", "sinr_db", "rx_window_mean")}
    return replace(row, **figures)


class Replay:
    """The receivers of `trial`, on the captures that were made under `recorded`."""

    def __init__(
        self, directory: Path, database: sqlite3.Connection, recorded: Trial, trial: Trial, maps: dict[str, Reciprocity]
    ) -> None:
        self._directory, self._database, self._recorded, self._trial = directory, database, recorded, trial
        self._sources = sources(recorded, trial)
        self._maps = maps
        self._gnb = self._new_gnb()
        self._packets = PacketTally()
        self._ues: dict[str, Ue] = {}

    def _new_gnb(self) -> Gnb:
        gnb = Gnb(self._trial)
        gnb.maps = self._maps
        return gnb

    def slots(self) -> Iterator[tuple[SlotRows, float]]:
        """With the wall time that each had when it was live."""
        trial, query = self._trial, "SELECT * FROM clips WHERE slot = ? AND direction = 'rx'"
        for first in range(0, trial.exchanges, len(trial.turns)):
            slots = trial.exchange(first).slots
            clips = {
                (clip["turn"], clip["node"]): (
                    Capture(np.frombuffer(_samples(self._directory, clip), "<c8"), clip["radio_sample"]),
                    NOTES.validate_json(clip["notes"]),
                )
                for clip in self._database.execute(query, [slots[0]])
                if clip["notes"]
            }
            for (_, node), (_, notes) in clips.items():
                if node == GNB:  # a node that was restarted had forgotten what its receivers had learned
                    self._gnb = self._new_gnb() if notes.first else self._gnb
                elif notes.first or node not in self._ues:
                    self._ues[node] = Ue(trial, node)
            rounds = [SlotRows(slot, [], [], [], spurs_hz=self._spurs_hz(slot)) for slot in slots]
            for number in range(first, first + len(trial.turns)):
                self._exchange(trial.exchange(number), rounds, clips)
            for rows in rounds:
                (wall_s,) = self._database.execute("SELECT wall_s FROM slots WHERE slot = ?", [rows.slot]).fetchone()
                yield self._as_they_arrived(rows), wall_s

    def _logged(self, table: str, column: str, *key: object) -> sqlite3.Row:
        query = f"SELECT * FROM {table} WHERE slot = ? AND ue = ? AND {column} = ?"
        return self._database.execute(query, key).fetchone()

    def _count_packets(self, rows: SlotRows, ue: str, *seen: Packets | None) -> None:
        """What the queues dropped never went on air, so it is taken from the log."""
        ends = []
        for direction, each in zip(DIRECTIONS, seen, strict=True):
            logged = self._logged("packet_drops", "direction", rows.slot, ue, direction)
            ends.append(replace(each or Packets(), queue_drops=logged["in_queue"] if logged else 0))
        self._packets.add(rows, ue, ends[0], ends[1], 0.0)

    def _as_they_arrived(self, rows: SlotRows) -> SlotRows:
        """A packet keeps the time at which it arrived in the trial. One that did not arrive in this slot has none."""
        times_s = defaultdict(list)
        for logged in self._database.execute("SELECT * FROM packets WHERE slot = ? ORDER BY rowid DESC", [rows.slot]):
            times_s[logged["ue"], logged["direction"]].append(logged["arrived_s"])
        packets = []
        for each in rows.packets:
            left_s = times_s[each.ue, each.direction]
            packets.append(replace(each, arrived_s=left_s.pop() if left_s else None))
        return replace(rows, packets=packets)

    def _spurs_hz(self, slot: int) -> dict[str, tuple[float, ...]]:
        """By node. The recording lacks the silences in which they were found."""
        spurs_hz: dict[str, tuple[float, ...]] = defaultdict(tuple)
        query = "SELECT node, value FROM signs WHERE kind = ? AND ? BETWEEN first_slot AND last_slot"
        for node, frequency_hz in self._database.execute(query, [SPUR, slot]):
            spurs_hz[node] += (frequency_hz,)
        return spurs_hz

    def _exchange(
        self, exchange: Exchange, slots: list[SlotRows], clips: dict[tuple[str, str], tuple[Capture, Notes]]
    ) -> None:
        turn, schemes = exchange.turn, self._trial.schemes_of(exchange.turn)
        served = [ue.name for ue in self._trial.ues if self._trial.serves(turn, ue.name)]
        source = self._recorded.turn_of(self._sources[schemes[0]], served[0])
        clip = clips.get((source, GNB))
        gnb = self._gnb.receive(exchange, *clip) if clip else GnbReport(exchange=exchange.number)
        for name in served:
            logged = self._logged("uplink", "tx_scheme", slots[0].slot, name, source)
            slots[0].uplink.append(_heard_anew(UplinkRow, logged, gnb.uplinks.get(name), tx_scheme=turn))
            clip = clips.get((source, name))
            ue = self._ues[name].receive(exchange, *clip)[0] if clip else UeReport(exchange=exchange.number, ue=name)
            if self._trial.carries_ip:
                self._count_packets(slots[-1], name, gnb.packets.get(name), ue.packets.get(name))
            for (n, rows), scheme in product(enumerate(slots), schemes):
                key, own = (rows.slot, name, self._sources[scheme]), ue.downlinks[n][scheme] if ue.downlinks else None
                rows.downlink.append(
                    _heard_anew(DownlinkRow, self._logged("downlink", "scheme", *key), own, scheme=scheme)
                )
                if own and own.rx_windows and (sent := self._logged("snapshots", "scheme", *key)):
                    blobs = sent["tx_windows"], own.rx_windows, sent["expected_rx_windows"], sent["spectrum_db"]
                    rows.snapshots.append(Snapshot(name, scheme, *blobs, own.symbols))
