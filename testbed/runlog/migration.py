"""Lets a log of an earlier format be read as today's. The file itself is never changed."""

import sqlite3
from contextlib import closing
from functools import cache
from importlib import resources

from testbed.runlog import FORMAT_VERSION

_FIRST_TABLES = ("run", "nodes", "slots", "downlink", "uplink", "snapshots")


def schema() -> str:
    return resources.files(__package__).joinpath("schema.sql").read_text()


def _columns(database: sqlite3.Connection, table: str) -> list[str]:
    return [row[0] for row in database.execute("SELECT name FROM pragma_table_info(?)", [table])]


@cache
def _current_tables() -> dict[str, list[str]]:
    with closing(sqlite3.connect(":memory:")) as empty:
        empty.executescript(schema())
        names = [row[0] for row in empty.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: _columns(empty, name) for name in names}


def present_as_current(database: sqlite3.Connection) -> None:
    """Formats have only added columns and tables. Temporary views supply them, as NULL and as empty."""
    if database.execute("PRAGMA user_version").fetchone()[0] == FORMAT_VERSION:
        return
    for table, columns in _current_tables().items():
        stored = _columns(database, table)
        if (stored or table not in _FIRST_TABLES) and stored != columns:
            listed = ", ".join(name if name in stored else f"NULL AS {name}" for name in columns)
            database.execute(
                f"CREATE TEMP VIEW {table} AS SELECT {listed} {f'FROM main.{table}' if stored else 'WHERE 0'}"
            )
