"""Turns pydantic's errors into lines that name the key and the cause."""

from pydantic import ValidationError

from testbed.scenario.table import UnknownKeys
from testbed.scenario.values import shown

_MOST_LINES = 10


def explain(error: ValidationError) -> str:
    lines = []
    for problem in error.errors():
        path = [str(part) for part in problem["loc"]]
        key = ".".join(path)
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, UnknownKeys):
            lines += [f"there is no key {shown('.'.join([*path, name]))}{hint}" for name, hint in cause.args]
        elif cause:
            lines.append(f"{key} {cause}".strip())
        elif problem["type"] == "missing":
            lines.append(f"{key} is missing")
        elif problem["type"] in ("model_type", "dict_type"):
            example = "ue.NAME" if path[0] == "ue" and len(path) < 3 else key
            lines.append(f"{key} must be a table, such as [{example}], not {shown(problem['input'])}")
        elif problem["type"] == "bool_type":
            lines.append(f"{key} must be true or false, not {shown(problem['input'])}")
        else:
            lines.append(f"{key}: {problem['msg']}")
    return "\n".join(lines[:_MOST_LINES])
