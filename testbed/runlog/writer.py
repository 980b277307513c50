"""Writes a run as it goes, one transaction a slot."""

import json
import platform
import sqlite3
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from itertools import product
from pathlib import Path
from typing import Any, Self

from calibration.profile import Profile
from radios.interface import Identity
from testbed.errors import BadInput, RunFailed
from testbed.health.incidents import Incident
from testbed.health.signs import Reception, SignCollector
from testbed.runlog import APPLICATION_ID, FILE_NAME, FORMAT_VERSION, lock, migration, vacancy
from testbed.runlog.folding.fold import Folder
from testbed.runlog.recording import FOLDER, Recorder
from testbed.runlog.rows import Row, SlotRows, UplinkRow
from testbed.scenario import Scenario
from testbed.schemes import outside_parts, transmitter_of


def _versions(scenario: Scenario) -> dict[str, str]:
    packages = ["sdr-testbed", "numpy", "scipy", "numba", "pyzmq", "pydantic"]
    packages += [part.dist.name for scheme in scenario.schemes for part in outside_parts(scheme) if part.dist]
    system = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    return {name: metadata.version(name) for name in packages} | system


def _reception(row: Row) -> Reception:
    fault, uplink = row.fault if row.missed else None, isinstance(row, UplinkRow)
    return Reception(row.ue, uplink, fault, row.rise_db, row.sinr_db, bool(row.interfered), row.foreign_share)


class RunWriter:
    """The status is `interrupted` until the `with` block ends, so a killed run needs no repair.

    A block that ends without every slot that was asked for raises RunFailed, unless told to `stop_early`.
    """

    def __init__(
        self, directory: Path, scenario: Scenario, profile: Profile | None = None, record_bytes: int | None = None
    ) -> None:
        self._next_slot, self._dropped = 0, 0
        self._asked_slots, self._closed_slots = scenario.slots, 0  # the latter in a row, each with all its rows
        self._links = sorted(product(scenario.ue, scenario.schemes))
        self._signs = SignCollector(json.loads(scenario.model_dump_json()))
        self._reserve = directory / vacancy.RESERVE
        self._drop_slots = scenario.block_slots
        self._addresses = {name: each.address for name, each in scenario.networks.items()}
        path = directory / FILE_NAME
        with ExitStack() as stack:
            try:
                if directory.exists() and not directory.is_dir():
                    raise BadInput(f"cannot write a run to {directory}: it is a file, not a directory")
                directory.mkdir(parents=True, exist_ok=True)
                if not stack.enter_context(lock.held(directory)):
                    raise BadInput(f"{directory} already holds a run, which is still going; choose another directory")
                vacancy.vacate(directory)
                if record_bytes and not path.exists() and (directory / FOLDER).exists():
                    raise BadInput(f"{directory} already holds a {FOLDER} folder; choose another directory")
                path.touch(exist_ok=False)
                undo = stack.enter_context(ExitStack())  # a run that could not begin must not occupy its directory
                for made in vacancy.own_files(directory):
                    undo.callback(made.unlink, missing_ok=True)
                vacancy.reserve(directory)
                self._database = stack.enter_context(closing(sqlite3.connect(path)))
                self._create(scenario, profile)
                self._recorder = Recorder(directory, scenario, record_bytes) if record_bytes else None
                self._folder = Folder(self._database) if scenario.trial().carries_ip else None
                undo.pop_all()
            except FileExistsError:
                raise BadInput(f"{directory} already holds a run; choose another directory") from None
            except (OSError, sqlite3.Error) as error:
                raise BadInput(f"cannot write a run to {directory}: {getattr(error, 'strerror', error)}") from None
            self._resources = stack.pop_all()

    def _create(self, scenario: Scenario, profile: Profile | None) -> None:
        cell = scenario.trial()
        frame, rate_hz = cell.frame, cell.sample_rate_hz
        # With a write-ahead log, someone reading the file cannot stall the run.
        self._database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN;"
            f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION};" + migration.schema()
        )
        with self._database:
            self._insert(
                "run",
                status="interrupted",
                started_utc=datetime.now(UTC).isoformat(timespec="seconds"),
                emulated=scenario.emulated,
                schedule="phased" if scenario.phased else "timed",
                seed=scenario.seed,
                scenario=scenario.model_dump_json(),
                calibration=profile.model_dump_json() if profile else None,
                versions=json.dumps(_versions(scenario)),
                slot_s=frame.slot_samples / rate_hz,
                downlink_s=json.dumps(
                    {name: cell.downlink_samples(transmitter_of(name)) / rate_hz for name in cell.schemes}
                ),
                uplink_s=(frame.slot_samples - frame.uplink_start_sample) / rate_hz,
                measuring_bands=json.dumps(asdict(cell.measuring_bands)),
            )

    def _insert(self, table: str, /, **values: Any) -> None:
        marks = ", ".join("?" * len(values))
        self._database.execute(f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", [*values.values()])

    def add_node(self, name: str, pid: int, radio: str | None) -> None:
        with self._database:
            self._insert("nodes", name=name, pid=pid, radio=radio, address=self._addresses.get(name))

    def describe_node(self, name: str, identity: Identity) -> None:
        """A device that says it is emulated marks the run, whatever address it was opened at."""
        with self._database:
            values = identity.model, identity.serial, json.dumps(identity.details), name
            self._database.execute("UPDATE nodes SET device = ?, serial = ?, details = ? WHERE name = ?", values)
            self._database.execute("UPDATE run SET emulated = emulated OR ?", [identity.emulated])
        if self._recorder:
            self._recorder.emulated |= identity.emulated

    def set_gains(self, rx_gains_db: dict[str, float | None]) -> None:
        with self._database:
            for name, gain_db in rx_gains_db.items():
                self._database.execute("UPDATE nodes SET rx_gain_db = ? WHERE name = ?", [gain_db, name])

    def gain_and_serial(self, name: str) -> tuple[float | None, str | None]:
        return self._database.execute("SELECT rx_gain_db, serial FROM nodes WHERE name = ?", [name]).fetchone()

    def count_restart(self, name: str, pid: int) -> None:
        with self._database:
            self._database.execute("UPDATE nodes SET restarts = restarts + 1, pid = ? WHERE name = ?", [pid, name])

    def set_dropped(self, by_controller: int, by_node: dict[str, int]) -> None:
        if (total := by_controller + sum(by_node.values())) != self._dropped:
            self._dropped = total
            with self._database:
                self._database.execute("UPDATE run SET dropped_messages = ?", [by_controller])
                for name, count in by_node.items():
                    self._database.execute("UPDATE nodes SET dropped_messages = ? WHERE name = ?", [count, name])

    def add_event(self, message: str) -> None:
        with self._database:
            self._insert("events", slot=self._next_slot, message=message)

    def add_incident(self, incident: Incident) -> None:
        with self._database:
            self._insert("events", **vars(incident))

    def mark_replay(self, source: Path, emulated: bool, drop_slots: int, **tables: list[dict[str, Any]]) -> None:
        """`tables` are rows that it takes over."""
        self._drop_slots = drop_slots
        with self._database:
            self._database.execute("UPDATE run SET replay_of = ?, emulated = ?", [str(source), emulated])
            for table, rows in tables.items():
                for row in rows:
                    self._insert(table, **row)

    def add_slot(self, rows: SlotRows, wall_s: float) -> None:
        clips, recorded = [], bool(self._recorder and not self._recorder.full)
        if self._recorder and recorded:  # the samples first, so that the log points at no gap
            clips = self._recorder.add(rows.slot, rows.clips)
            if self._recorder.full:
                self.add_event(f"the recording stopped at its limit of {self._recorder.limit_bytes / 1e6:g} MB")
        self._next_slot = rows.slot + 1
        with self._database:
            self._insert("slots", slot=rows.slot, drop_index=rows.slot // self._drop_slots, wall_s=wall_s)
            for table, table_rows in (("downlink", rows.downlink), ("uplink", rows.uplink)):
                for row in table_rows:
                    values = {key: value for key, value in vars(row).items() if key != "score"}
                    self._insert(table, slot=rows.slot, **values, **vars(row.score))
            for table in ("snapshots", "packets", "packet_drops"):
                for each in getattr(rows, table):
                    self._insert(table, slot=rows.slot, **vars(each))
            for clip in clips:
                self._insert("clips", slot=rows.slot, **clip)
            for snapshot in rows.latest:
                self._insert("latest", slot=rows.slot, **vars(snapshot))
            for node, spectrum in rows.spectra.items():
                self._insert("latest_spectra", slot=rows.slot, node=node, spectrum_db=spectrum)
            self._signs.add(rows.slot, map(_reception, [*rows.downlink, *rows.uplink]), rows.spurs_hz)
            self._store_signs()
            if self._folder and not recorded:  # a replay needs the rows
                self._folder.add(rows, wall_s)
        if rows.slot == self._closed_slots and sorted((row.ue, row.scheme) for row in rows.downlink) == self._links:
            self._closed_slots += 1

    def add_last_slots(self, slots: list[SlotRows]) -> None:
        """As a run ends early. An interrupt may have taken a slot on its way here, and none may follow a gap."""
        self._database.rollback()
        (expected,) = self._database.execute("SELECT IFNULL(MAX(slot) + 1, 0) FROM slots").fetchone()
        for rows in slots:
            if rows.slot == expected:
                self.add_slot(rows, rows.wall_s)
                expected += 1

    def _store_signs(self) -> None:
        for number, sign in self._signs.take_changes().items():
            if sign:
                self._insert("signs", number=number, **vars(sign))
            else:
                self._database.execute("DELETE FROM signs WHERE number = ?", [number])

    def stop_early(self) -> None:
        """The slots so far are all that were wanted, so the run is complete without the rest."""
        self._asked_slots = self._next_slot

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        unclosed = None
        if error is None and self._closed_slots < self._asked_slots:
            error = unclosed = RunFailed(
                f"the run ended without slot {self._closed_slots}, of the {self._asked_slots} that were asked for"
            )
        # If the log itself has failed, its status stays `interrupted`.
        with self._resources, suppress(sqlite3.Error, OSError):
            if self._recorder:
                self._resources.callback(self._recorder.close)
            self._reserve.unlink(missing_ok=True)
            self._database.rollback()
            with self._database:
                self._signs.finish()
                self._store_signs()
                if error is None:
                    self._database.execute("UPDATE run SET status = 'complete'")
                elif isinstance(error, Exception):
                    self._database.execute("UPDATE run SET status = 'failed', error = ?", [str(error)])
            # One self-contained file, which opens on read-only media too. A reader may prevent it.
            with suppress(sqlite3.OperationalError):
                self._database.executescript("PRAGMA busy_timeout = 500; PRAGMA journal_mode = DELETE")
        if unclosed:
            raise unclosed
