"""`gibbscr answer-r`, which the R package runs for each of its calls."""

import argparse
import os
import signal
import sys
import threading
import time
from pathlib import Path

# A stopped run has this long to save its last draws. A kill would lose only those.
_GRACE_SECONDS = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="where R has left its request, and will look for the answer")
    parser.add_argument("--watched", action="store_true", help="show progress as often as on a terminal")


def run(args: argparse.Namespace) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # R may have been started deaf to it.
    threading.Thread(target=_stop_with_r, daemon=True).start()
    if args.watched:  # R copies standard error to its console.
        vars(sys.stderr)["isatty"] = lambda: True

    from gibbscr.r.requests import answer

    answer(Path(args.folder))


def _stop_with_r() -> None:
    """Standard input is a pipe from R, which closes when R is interrupted, and also when it crashes."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    signal.raise_signal(signal.SIGINT)
    time.sleep(_GRACE_SECONDS)
    os._exit(128 + signal.SIGINT)
