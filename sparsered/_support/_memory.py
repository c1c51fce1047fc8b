"""How much memory this process can still take, so that hopeless work is refused beforehand."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sparsered.errors import LimitError

#: Less than this is never refused, which spares small jobs the look at the system.
SMALL = 32 << 20

_PROC, _GROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# By the controller's name, which version 2 leaves empty: the limit, the use, and the prefix of
# the statistics that include subgroups.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def available_memory() -> float:
    """Bytes left under the tightest of the machine, the control groups and the resource limits."""
    system = _figures(_PROC / "meminfo")
    swap = system.get("SwapFree", 0)
    rooms = [_physical(system), *_left_in_groups()]
    return max(0, min([min(rooms) + swap, *_left_under_limits()]))


def check_memory(needed: float, what: str, advice: str, available: float | None = None) -> None:
    """Refuse ``what`` if it needs more bytes than are left, by default right now."""
    if needed < SMALL:
        return
    available = available_memory() if available is None else available
    if needed > available:
        raise LimitError(
            f"{what} would need about {needed / 1e9:,.2f} GB of memory, but only "
            f"{available / 1e9:,.2f} GB are available; {advice}"
        )


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _figures(path: Path) -> dict[str, int]:
    """The lines ``name value`` or ``name: value kB`` of one of Linux's tables, in bytes."""
    lines = re.findall(r"^(\w+):?[ \t]+(\d+)( kB)?$", _text(path), re.MULTILINE)
    return {name: int(value) * (1024 if unit else 1) for name, value, unit in lines}


def _physical(system: dict[str, int]) -> float:
    if "MemAvailable" in system:
        return system["MemAvailable"]
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _left_in_groups() -> Iterator[int]:
    memberships = re.findall(r"^\d+:(memory|):/(.*)", _text(_PROC / "self/cgroup"), re.MULTILINE)
    for controller, group in memberships:
        limit_file, use_file, prefix = _GROUP_FILES[controller]
        for level in (Path(group), *Path(group).parents):
            folder = _GROUPS / controller / level
            with suppress(ValueError):  # No such file, or no limit.
                left = int(_text(folder / limit_file)) - int(_text(folder / use_file))
                use = _figures(folder / "memory.stat")
                # Cached files count as use, but give way.
                yield left + sum(use.get(f"{prefix}{k}_file", 0) for k in ("active", "inactive"))


def _left_under_limits() -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    used = _figures(_PROC / "self/status")
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - used.get(name, 0)
