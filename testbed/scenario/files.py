"""Reads a text file however an editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from testbed.errors import BadInput

MAX_BYTES = 256 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in for ASCII. No key or value of a scenario needs the originals.
_TYPOGRAPHY = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u201e": '"', "\u2018": "'", "\u2019": "'", "\u2212": "-", "\u2013": "-"}
    | {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}
)


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw:
        return raw.decode("utf-16-be" if raw[0::2].count(0) > raw[1::2].count(0) else "utf-16-le")
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Outside comments and UE names a scenario is ASCII, so a wrong code page cannot change a setting.
        return raw.decode("cp1252", errors="replace")


def read_text(path: Path, most_bytes: int, kind: str) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
        if len(raw) > most_bytes:
            raise BadInput(f"{path} is larger than {most_bytes // 1024} KiB, the limit for {kind}")
        return re.sub(r"\r+\n|\r", "\n", _decode(raw))
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise BadInput(f"{path} is not a text file") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES, "a scenario").translate(_TYPOGRAPHY)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise BadInput(f"{path} nests its values too deeply") from None
    except ValueError as error:
        raise BadInput(f"{path} is not valid TOML: {error}{_quote_line(text, str(error))}") from None


def _quote_line(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
    value = line.partition("#")[0].partition("=")[2]
    hint = ""
    if re.search(r"^\s*[\d.]+\s*[kMG](Hz|S/s)", value, re.IGNORECASE):
        hint = "\nWrite the number in Hz without a unit, such as 7.68e6 for 7.68 MHz."
    elif re.fullmatch(r"\s*-?\d+,\d+(e\d+)?\s*", value):
        hint = "\nWrite decimals with a point, and no thousands separator."
    elif re.match(r"\s*\d*[A-Za-z]", value):
        hint = "\nWords need quotes around them."
    printable = "".join(letter if letter.isprintable() else "?" for letter in line.strip()[:100])
    return f"\n    {printable}{hint}"
