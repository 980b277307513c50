"""Writes files that are derived from a run. One that someone may have edited is never replaced unasked."""

import filecmp
import io
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from testbed import ownership
from testbed.errors import BadInput

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Content = bytes | Iterable[bytes]  # whole, or in pieces that are written as they come


def picture(figure: "Figure", kind: str) -> bytes:
    """A "png" or a "pdf". The same figure always gives the same bytes."""
    import matplotlib

    file = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
        figure.savefig(file, format=kind, dpi=110, metadata={"CreationDate": None} if kind == "pdf" else {})
    return file.getvalue()


def write(files: Mapping[Path, Content], force: bool, option: str = "--out") -> list[Path]:
    """Each is made beside its place and then moved there, so a refusal or a full disk replaces nothing."""
    try:
        with ownership.for_caller(), ExitStack() as stack:
            made = {}
            for path, content in files.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
                scratch.unlink(missing_ok=True)  # a link in its place is not followed
                with scratch.open("xb") as file:
                    stack.callback(scratch.unlink, missing_ok=True)
                    file.writelines([content] if isinstance(content, bytes) else content)
                made[path] = scratch
                if not force and path.exists() and not filecmp.cmp(path, scratch, shallow=False):
                    raise BadInput(f"{path} exists, with other content; give --force to replace it")
            for path, scratch in made.items():
                scratch.replace(path)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}; name another place with {option}") from None
    return list(files)
