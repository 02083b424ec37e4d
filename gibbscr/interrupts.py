"""Ctrl-C that cannot be lost.

Python raises KeyboardInterrupt in whatever code is running, and some code discards every exception. Finalisers do. So
does NumPy while it asks an operand what it is, which runs Python code if that is a member of an Enum, as in
`roles == Role.EFFECT`. No care on our side could avoid all such places. Within `insisting`, an interruption is
therefore remembered, and raised again until it has got out.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_REMINDER_SECONDS = 0.1


class _Handler:
    def __init__(self) -> None:
        self.is_pending = False
        """Whether Ctrl-C was pressed, and has yet to be obeyed."""
        self._is_reminder = False
        self._lock = threading.RLock()

    def __call__(self, *_: object) -> None:
        is_reminder, self._is_reminder = self._is_reminder, False
        if is_reminder and (not self.is_pending or _is_cleaning_up()):
            return
        if not self.is_pending:
            self.is_pending = True
            _thread.start_new_thread(self._remind, ())  # `threading` takes locks that the interrupted code may hold
        raise KeyboardInterrupt

    def _remind(self) -> None:
        while self.is_pending:
            time.sleep(_REMINDER_SECONDS)
            with self._lock:
                is_installed = signal.getsignal(signal.SIGINT) is self
                if self.is_pending and is_installed:
                    self._is_reminder = True
                    _thread.interrupt_main()

    def forget(self) -> None:
        """No reminder is sent once this has returned."""
        with self._lock:
            self.is_pending = False


def _is_cleaning_up() -> bool:
    """Whether a KeyboardInterrupt is on its way out, through `finally` clauses and the ends of `with` blocks."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


@contextmanager
def insisting() -> Iterator[None]:
    """It serves as a decorator too. It does nothing within itself, or where the user has a handler of their own."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    handler = _Handler()
    try:
        signal.signal(signal.SIGINT, handler)
        yield
        raise_if_lost(handler)
    finally:
        handler.forget()
        if signal.getsignal(signal.SIGINT) is handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def raise_if_lost(handler: object) -> None:
    """For code that takes SIGINT over from this handler, and so would not hear its reminders."""
    if isinstance(handler, _Handler) and handler.is_pending:
        raise KeyboardInterrupt


def obeyed() -> None:
    """For code that catches KeyboardInterrupt on purpose, and then goes on."""
    if isinstance(handler := signal.getsignal(signal.SIGINT), _Handler):
        handler.forget()
