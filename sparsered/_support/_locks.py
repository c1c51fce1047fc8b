"""Locks on files. The system lifts them when their process ends, however it ends."""

import os
import sys
from pathlib import Path


def try_lock(descriptor: int, *, shared: bool = False) -> bool | None:
    """Whether the lock was free, and is now held. None where the file system has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def is_at(descriptor: int, path: Path) -> bool:
    """Whether an open file still has that name. It may be removed before it is locked."""
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except FileNotFoundError:
        return False
