"""One line on the terminal that says what is running. Short work shows nothing."""

import sys
import threading
import time
from typing import Any

import click

_QUIET_SECONDS = 1.0
_TICK_SECONDS = 0.2
_COMPILING = "compiling kernels (first use only)"


class ProgressLine:
    """Redrawn by its own thread, so that the clock runs during a long kernel."""

    def __init__(self) -> None:
        self._stage, self._compiling = "starting", False
        self._started = time.monotonic()
        self._bar: Any = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._draw, name="progress", daemon=True)
        self._thread.start()

    def set_stage(self, text: str) -> None:
        self._stage = text

    def set_compiling(self, compiling: bool) -> None:
        self._compiling = compiling

    def print_above(self, text: str) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.clear()
            click.echo(text, err=True)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _text(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        return f"[{minutes}:{seconds:02}] {_COMPILING if self._compiling else self._stage}"

    def _draw(self) -> None:
        if self._closed.wait(_QUIET_SECONDS):
            return
        from tqdm import tqdm

        tqdm.set_lock(threading.RLock())  # Its default is a semaphore that Ctrl-C would leak.
        with self._lock:
            self._bar = tqdm(
                desc=self._text(),
                bar_format="{desc}",
                file=sys.stderr,
                leave=False,
                dynamic_ncols=True,
            )
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock:
                self._bar.set_description_str(self._text())
        with self._lock:
            self._bar.close()
            self._bar = None
