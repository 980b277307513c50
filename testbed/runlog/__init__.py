"""The run log: a directory with one SQLite file. `docs/results.md` describes it."""

FILE_NAME = "run.sqlite"
APPLICATION_ID = 0x53445254  # "SDRT"
FORMAT_VERSION = 4
