"""Say what is being done if that takes long enough for a user to wonder.

Any code may name its stage with `doing`. That costs next to nothing, and shows nothing unless a caller has asked for
it with `shown`. A thread keeps the clock going, so that a stage need not report on itself.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gibbscr import memory
from gibbscr.interrupts import insisting

QUIET_SECONDS = 1.5
"""Nothing is said of a shorter wait."""
LIVE_SECONDS, LOG_SECONDS = 0.2, 15
"""Between two states of a display, on a terminal and in a log file."""
_LONG_STAGE_SECONDS = 0.3  # a shorter one cannot have filled much memory


def is_live() -> bool:
    """Whether a line on standard error can be written over."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


class _Display:
    def __init__(self) -> None:
        self._stages: list[str] = []
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._began = self._ended = time.monotonic()
        self._is_live, self._width = is_live(), 0
        self._logged_stage, self._logged_at = "", 0.0
        threading.Thread(target=self._tick, name="gibbscr-activity", daemon=True).start()

    def enter(self, stage: str) -> None:
        with self._lock:
            if not self._stages and time.monotonic() - self._ended > QUIET_SECONDS:
                self._began = time.monotonic()  # stages that follow one another closely are one wait
            self._stages.append(stage)

    def leave(self) -> None:
        """The line is cleared at the end of each outermost stage, so that warnings and bars find it empty."""
        with self._lock:
            self._stages.pop()
            if not self._stages:
                self._ended = time.monotonic()
                self.clear_line()

    def clear_line(self) -> None:
        with self._lock:
            if self._width:
                print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
                self._width = 0

    def close(self) -> None:
        self._closed.set()

    def _tick(self) -> None:
        while not self._closed.wait(LIVE_SECONDS):
            with self._lock:
                if self._stages and time.monotonic() - self._began > QUIET_SECONDS:
                    self._show(time.monotonic())

    def _show(self, now: float) -> None:
        minutes, seconds = divmod(int(now - self._began), 60)
        line = f"{': '.join(self._stages[:2])} [{minutes:02}:{seconds:02}]"
        if self._is_live:
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(line)
        elif self._stages[0] != self._logged_stage or now - self._logged_at > LOG_SECONDS:
            print(line, file=sys.stderr, flush=True)
            self._logged_stage, self._logged_at = self._stages[0], now


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def shown(wanted: bool = True) -> Iterator[None]:
    """Within this, long stages are shown on standard error."""
    display = _Display() if wanted else None
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
        if display:
            display.close()


def clear_line() -> None:
    """For a message that comes in the middle of a stage."""
    if display := _display.get():
        display.clear_line()


@contextmanager
def doing(stage: str) -> Iterator[None]:
    """Name a stage, or a step of the one that is under way. It serves as a decorator too.

    Ctrl-C is not lost within a stage, and a long one gives back the memory that it has freed.
    """
    display, began = _display.get(), time.process_time()
    if display:
        display.enter(stage)
    try:
        with insisting():
            yield
    finally:
        if display:
            display.leave()
    if time.process_time() - began > _LONG_STAGE_SECONDS:
        memory.give_back()
