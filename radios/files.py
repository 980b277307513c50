"""Reads a text file however an editor saved it."""

import codecs
import re
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in for ASCII. No key or value needs the originals.
TYPOGRAPHY = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u201e": '"', "\u2018": "'", "\u2019": "'", "\u2212": "-", "\u2013": "-"}
    | {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}
)


class BadFile(ValueError):
    """A user's file cannot be read as asked. The layers above pass its message on as `BadInput`."""


def encoding_of(start: bytes) -> str:
    """The encoding of a text that begins so."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        return "utf-16-be" if start[0::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Outside comments and names these files are ASCII, so a wrong code page cannot change a value.
        return "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else "cp1252"
    return "utf-8-sig"


def _decode(raw: bytes) -> str:
    encoding = encoding_of(raw)
    return raw.decode(encoding, "replace" if encoding in ("cp1252", "utf-8-sig") else "strict")


def read_text(path: Path, most_bytes: int, kind: str) -> str:
    """The text, with plain line ends. `kind` names such a file in the message that refuses a larger one."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
        if len(raw) > most_bytes:
            raise BadFile(f"{path} is larger than {most_bytes // 1024} KiB, the limit for {kind}")
        return re.sub(r"\r+\n|\r", "\n", _decode(raw))
    except OSError as error:
        raise BadFile(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise BadFile(f"{path} is not a text file") from None


def expanded(path: str | Path) -> Path:
    """With a leading `~` replaced by the home directory. That of an unknown user stays, as it does in a shell."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
