"""Ctrl-C at any moment.

Python runs signal handlers in the main thread, and only between calls. A kernel can be one call
of many seconds, so the command runs in another thread while the main one waits.
"""

import os
import shutil
import signal
import threading
from collections.abc import Callable
from contextlib import suppress

from sparsered._support import discard_unfinished

#: The status after a fault of our own. Python's 1 would read as a verdict of `check` or `verify`.
FAULT = 3
_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP")
# A signal that lands on another thread does not wake a waiting main thread.
_WAKE_SECONDS = 0.1
_CLEAR_LINE = b"\r\x1b[K"
#: Folders to remove if a signal ends the process.
temporary_folders: set[str] = set()


def run_interruptibly(command: Callable[[], int]) -> int:
    """The command's exit status, unless a signal ends the process first."""
    for name in _ENDINGS:
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, _end)
    statuses: list[int] = []
    thread = threading.Thread(target=lambda: statuses.append(command()), name="command")
    thread.start()
    while thread.is_alive():
        thread.join(_WAKE_SECONDS)
    return statuses[0] if statuses else FAULT


def _end(number: int, _frame: object) -> None:
    with suppress(OSError):
        os.write(2, _CLEAR_LINE * os.isatty(2) + b"Interrupted.\n")
    discard_unfinished()
    for folder in list(temporary_folders):
        shutil.rmtree(folder, ignore_errors=True)
    # Dying of the signal, and not merely exiting, also stops a shell loop around the command.
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)
