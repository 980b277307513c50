"""The two ways in which a command can go wrong."""

from typing import Any


class BadInput(ValueError):
    """A scenario, an option or a directory cannot be used. Nothing was started or changed."""


class RunFailed(RuntimeError):
    """A run ended early. `summary` covers the slots that it had logged."""

    summary: dict[str, Any] | None = None
