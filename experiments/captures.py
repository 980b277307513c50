"""Opens other tools' captures, raw or SigMF, without reading them into memory."""

import json
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import BadInput
from testbed.scenario.files import read_text

_RAW_TYPES = {"cf32": "cf32_le", "ci16": "ci16_le", "ci8": "ci8"}
_ALIASES = {"fc32": "cf32", "sc16": "ci16", "cs16": "ci16", "sc8": "ci8", "cs8": "ci8", "cfile": "cf32"}
_MAX_METADATA_BYTES = 64 << 20
_RATES_HZ = 1e3, 1e9


@dataclass(frozen=True)
class CaptureFile:
    samples: int
    rate_hz: float
    read: Callable[[int, int], NDArray[np.complex128]]  # from a sample on, so many; full scale is 1


def _metadata(path: Path) -> dict[str, Any]:
    """Only what is needed to read the samples: tools often write metadata that fails the schema."""
    text = read_text(path, _MAX_METADATA_BYTES, "SigMF metadata")
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not valid JSON: {error}") from None
    fields = metadata.get("global") if isinstance(metadata, dict) else None
    if not isinstance(fields, dict) or "core:datatype" not in fields:
        raise BadInput(f"{path} is not SigMF metadata: it has no core:datatype under global")
    captures = metadata.get("captures")
    headers = isinstance(captures, list) and any(isinstance(c, dict) and c.get("core:header_bytes") for c in captures)
    if headers or fields.get("core:trailing_bytes") or fields.get("core:num_channels", 1) not in (1, "1"):
        raise BadInput(f"{path} describes several channels, or bytes that are not samples; neither is supported")
    return fields


def _rate(given: Any, source: str) -> float:
    try:
        rate_hz = math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError, OverflowError):
        rate_hz = math.nan
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        hint = f": {rate_hz:g} looks like MHz, so write {rate_hz:g}e6" if 0 < rate_hz < _RATES_HZ[0] else ""
        raise BadInput(f"{source} must be a rate in Hz, from 1e3 to 1e9, not {given!r}{hint}")
    return rate_hz


def _datatype(name: str) -> str:
    plain = name.strip().lower().removesuffix("_le")
    if (datatype := _RAW_TYPES.get(_ALIASES.get(plain, plain))) is None:
        raise BadInput(f"--format must be {', '.join(_RAW_TYPES)}, not {name!r}")
    return datatype


def open_capture(path: Path, sample_format: str | None, rate_hz: float | None) -> CaptureFile:
    try:
        return _open(path, sample_format, rate_hz)
    except OSError as error:
        raise BadInput(f"cannot read {error.filename or path}: {error.strerror or error}") from None


def _open(path: Path, sample_format: str | None, given_hz: float | None) -> CaptureFile:
    from sigmf import SigMFFile, sigmffile
    from sigmf.error import SigMFError

    if path.suffix.lower() == ".sigmf":
        raise BadInput(f"{path} is a SigMF archive: unpack it with tar, and name its .sigmf-meta file")
    stem = re.sub(r"\.sigmf-(meta|data)$", "", str(path))
    meta, fields = Path(f"{stem}.sigmf-meta"), {}
    if path == meta or (meta.is_file() and (stem != str(path) or not path.exists())):
        fields = _metadata(meta)
        datatype = str(fields["core:datatype"]).strip().lower()
        path = meta.parent / Path(str(fields.get("core:dataset", f"{stem}.sigmf-data"))).name
        if sample_format and _datatype(sample_format) != datatype:
            raise BadInput(f"{meta} says that the samples are {datatype}, not {sample_format}: leave --format out")
        if not path.is_file():
            raise BadInput(f"{meta} has no data file: {path} is missing")
    else:
        named = _ALIASES.get(path.suffix[1:].lower(), path.suffix[1:].lower())
        datatype = _datatype(sample_format or (named if named in _RAW_TYPES else "cf32"))
        if path.exists() and not path.is_file():
            raise BadInput(f"{path} is not a file")
        with path.open("rb") as file:
            if (start := file.read(6)).startswith((b"\x93NUMPY", b"RIFF", b"MATLAB", b"\x89HDF", b"PK\3\4")):
                raise BadInput(f"{path} is not raw samples: it has a header, {start!r}. Save the samples alone")
    size = path.stat().st_size

    if given_hz is not None:
        rate_hz = _rate(given_hz, "--rate")
    elif "core:sample_rate" in fields:
        rate_hz = _rate(fields["core:sample_rate"], f"core:sample_rate in {meta}")
    else:
        raise BadInput(f"{path} comes with no sample rate: give it with --rate HZ")
    if not re.fullmatch(r"[cr](f(32|64)|[iu](8|16|32))(_[lb]e)?", datatype):
        raise BadInput(f"{meta} has the datatype {datatype!r}, which SigMF does not define")
    count = size // sigmffile.dtype_info(datatype)["sample_size"]  # a capture cut short may end within a sample
    if not count:
        raise BadInput(f"{path} holds no samples")

    try:
        with warnings.catch_warnings(action="ignore"):
            recording = SigMFFile(global_info={"core:datatype": datatype})
            whole = count * sigmffile.dtype_info(datatype)["sample_size"]
            recording.set_data_file(path, skip_checksum=True, size_bytes=whole)
    except (SigMFError, ValueError) as error:
        raise BadInput(f"cannot read {path} as {datatype}: {error}") from None

    def read(first: int, most: int) -> NDArray[np.complex128]:
        samples = np.asarray(recording.read_samples(first, min(most, count - first)))
        if not np.isfinite(samples).all():
            raise BadInput(f"{path} holds values that are not numbers: is {datatype} the right --format?")
        return samples.astype(np.complex128)

    return CaptureFile(count, rate_hz, read)
