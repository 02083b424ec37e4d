"""The options that say how to sample, for every command that does."""

import argparse
import shlex
from typing import Any

_STATED_ANEW = ("--burnin", "--seed", "--draws", "--iterations", "--max-draws")


def count(text: str) -> int:
    """A whole number, which may be written 50000, 50_000 or 5e4."""
    try:
        return int(text)
    except ValueError:
        pass
    try:
        if "e" in text.lower() and float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the chains, their length, the seed and the threads."""
    group = parser.add_argument_group(
        "sampling", "With no length given, the run goes on until R-hat < 1.01 and every ESS >= 1000."
    )
    group.add_argument("--chains", type=count, default=4, metavar="N", help="chains to run (default: 4)")
    group.add_argument("--burnin", type=count, metavar="N", help="sweeps to discard (default: suits the model)")
    group.add_argument("--thin", type=count, default=1, metavar="N", help="keep one sweep in N (default: 1)")
    length = group.add_mutually_exclusive_group().add_argument
    length("--draws", type=count, metavar="N", help="draws that each chain keeps")
    length("--iterations", type=count, metavar="N", help="sweeps of each chain with the burn-in, as WinBUGS's n.iter")
    length("--max-draws", type=count, metavar="N", help="cap on a run of no given length (default: 100000, or 2 GB)")
    group.add_argument("--seed", type=count, metavar="N", help="the same seed gives the same draws (default: chosen)")
    add_jobs(group)


def add_jobs(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument("--jobs", type=count, metavar="N", help="threads; changes no draw (default: one for each core)")


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The options of `add_arguments` as keywords of `sample`."""
    names = ("chains", "burnin", "thin", "draws", "iterations", "max_draws", "seed", "jobs")
    return {name: getattr(args, name) for name in names}


def invocation(args: argparse.Namespace) -> str:
    """The command line without the burn-in, seed and length, which the run adds as they turn out."""
    kept, words = [], iter(shlex.split(args.command_line))
    for word in words:
        if word in _STATED_ANEW:
            next(words, None)
        elif word.partition("=")[0] not in _STATED_ANEW:
            kept.append(word)
    return shlex.join(kept)
