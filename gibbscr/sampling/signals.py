"""Ctrl-C and SIGTERM as requests to stop after the current block."""

import signal
import threading
import time
from typing import Any, Self

from gibbscr.interrupts import raise_if_lost


class Stop:
    """Catches both signals while it is entered, and then puts the previous handlers back."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self._since = 0.0
        self._previous: dict[int, Any] = {}

    def requested(self) -> bool:
        return self.signal is not None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # None is a handler that was not set from Python, and so could not be put back.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._catch)
        try:
            raise_if_lost(self._previous.get(signal.SIGINT))
        except KeyboardInterrupt:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _catch(self, number: int, _: object) -> None:
        if self.signal is None:
            self.signal, self._since = number, time.monotonic()
        elif number == signal.SIGTERM:
            self.signal = number
        elif time.monotonic() - self._since > 1:  # a wrapper may pass on a signal that we also had directly
            raise KeyboardInterrupt
