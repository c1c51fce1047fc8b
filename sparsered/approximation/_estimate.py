"""Progress as a line of text: a bar, and the time that is left."""

import threading

from sparsered._support import Progress, clock

_WIDTH = 20
# Before this share is done, an estimate would be a guess.
_EARLIEST = 0.03


class Estimate:
    """Takes a stage and the share done, from any thread, and announces only what changed."""

    def __init__(self, announce: Progress) -> None:
        self._announce, self._started = announce, clock()
        self._last, self._lock = ("", -1), threading.Lock()

    def __call__(self, stage: str, done: float) -> None:
        with self._lock:
            percent = max(min(int(100 * done), 100), self._last[1])
            if (stage, percent) == self._last:
                return
            self._last = stage, percent
            text = f"[{'#' * (percent * _WIDTH // 100):.<{_WIDTH}}] {percent}%"
            if _EARLIEST <= done < 1:
                minutes, seconds = divmod(round((clock() - self._started) * (1 - done) / done), 60)
                text += f", about {minutes}:{seconds:02} left"
            self._announce(f"{text}: {stage}")
