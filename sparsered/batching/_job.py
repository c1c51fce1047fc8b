"""One model's job, and the row that comes of it."""

from typing import Any, NamedTuple, TypeAlias

Row: TypeAlias = dict[str, Any]

#: The columns, in order. Saved batches must resume in later releases, so only add to them.
COLUMNS: dict[str, type] = {
    "file": str,
    "status": str,
    "type": str,
    "states": int,
    "transitions": int,
    "reduced_states": int,
    "reduced_transitions": int,
    "lower_bound": int,
    "minimal": bool,
    "out_of_budget": bool,
    "residual": float,
    "load_seconds": float,
    "reduce_seconds": float,
    "error": str,
    "notices": str,
    "settings": str,
    "stamp": str,
    "approximate": bool,
    "name": str,
    "constants": str,
    "property": str,
    "mode": str,
    "reduced_property": str,
    "error_bound": float,
    "horizon": float,
}


class Job(NamedTuple):
    """All that a worker needs, in JSON's types."""

    path: str
    #: Where relative paths start.
    folder: str
    #: Those of ``approximate`` if ``error`` or ``states`` is among them.
    reduce_options: dict[str, Any]
    load_options: dict[str, Any]
    timeout: float | None
    #: Its place among the batch's models.
    number: int = 0


def approximates(options: dict[str, Any]) -> bool:
    return "error" in options or "states" in options


def failure(status: str, message: str) -> Row:
    return {"status": status, "error": message}
