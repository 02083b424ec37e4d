"""`gibbscr fit` with a file of BUGS code as its model."""

import argparse
import os
import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gibbscr.cli import data_options, model_options
from gibbscr.errors import ModelError

if TYPE_CHECKING:
    from gibbscr.bugs import BUGS

_HISTORIES = (".csv", ".tsv", ".inp", ".xlsx", ".xlsm", ".pao")
_INSPECTED = 100_000  # bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("more_data", nargs="*", metavar="MORE", help="further data files, for BUGS code")
    parser.add_argument_group("BUGS code, with --model FILE").add_argument(
        "--inits", metavar="FILE", help="initial values at which the chains start; never needed"
    )


def is_code(args: argparse.Namespace) -> bool:
    """Whether --model is a file. A model's name has no dot, and wins over a file of that name."""
    from gibbscr.families import declare

    name = str(args.model)
    found = Path(name).name != name or "." in name
    if not found and os.path.isfile(name):
        try:
            declare({"model": name})
        except ModelError:
            found = True
    if not found and (args.more_data or args.inits):
        extra = "--inits is" if args.inits else "Several data files are"
        raise ModelError(f"{extra} for BUGS code alone, which is given as --model FILE.")
    return found


def model_and_data(args: argparse.Namespace) -> tuple["BUGS", Any]:
    from gibbscr.bugs import BUGS

    histories = not args.more_data and _holds_histories(Path(args.data))
    _refuse(args, model_options, "Write that into the code.", "--model", "--augment")
    model = BUGS(args.model, inits=args.inits, augment=args.augment)
    if histories:
        return model, data_options.read_data(args, keep_zeros=True)
    _refuse(args, data_options, "It is for a table of capture histories, and these data are named arrays.")
    data = model._variables([args.data, *args.more_data])
    if not args.quiet:
        print(f"Read {data}", file=sys.stderr)
    return model, data


def print_notes(declaration: Mapping[str, Any], args: argparse.Namespace) -> None:
    """What the code left of the data and the initial values."""
    for line in () if args.quiet else declaration.get("updates", ()):
        if line.startswith("note: "):
            print(f"Note: {line.removeprefix('note: ')}", file=sys.stderr)


def _holds_histories(path: Path) -> bool:
    """Plain text may be either kind of data. Named arrays have assignments, or brackets in their headings."""
    if path.suffix.lower() in (".txt", ".dat") and path.is_file():
        with path.open("rb") as file:
            return not re.search(rb"[<=\[{]", file.read(_INSPECTED))
    return path.suffix.lower() in _HISTORIES


def _refuse(args: argparse.Namespace, options: Any, cure: str, *allowed: str) -> None:
    """An option that would be ignored."""
    parser = argparse.ArgumentParser(add_help=False)
    options.add_arguments(parser)
    given = {word.partition("=")[0] for word in shlex.split(args.command_line)}
    for action in parser._actions:
        if (flags := given.intersection(action.option_strings)) and not flags & set(allowed):
            raise ModelError(f"{flags.pop()} does not apply to BUGS code. {cure}")
