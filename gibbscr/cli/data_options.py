"""The data file and the options that say how to read it, for every command that takes one."""

import argparse
import csv
import sys
from typing import TYPE_CHECKING

from gibbscr.errors import DataError

if TYPE_CHECKING:
    from gibbscr.data import Data


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the positional DATA and the reading options."""
    parser.add_argument("data", metavar="DATA", help="capture histories: a table, MARK .inp, a workbook or BUGS data")
    add = parser.add_argument_group("reading the data").add_argument
    add(
        "--groups",
        action="append",
        metavar="NAME=A,B",
        help="name the frequency columns of an .inp file, or order a factor's levels; repeat it for crossed factors",
    )
    add("--inp-covariates", type=names, metavar="A,B", help="name the covariates of an .inp file")
    add("--id", metavar="COL", help="the column that names the animal")
    add("--time", metavar="COL", help="the column of years or dates, in a table with a row per capture")
    add("--period", choices=["year", "month", "day"], help="how much time one occasion covers, if --time holds dates")
    add("--covariates", metavar="FILE", help="time covariates: a table with a `time` column of occasion labels")
    add("--intervals", type=_numbers, metavar="1,1,2", help="time between occasions; zeros mark a robust design")
    add("--secondary", type=_numbers, metavar="5,5,5", help="secondary occasions in each period of a robust design")
    add("--occasions", type=names, metavar="A,B", help="the labels of all occasions; 1981:1987 is a range")
    add("--histories", type=names, metavar="COLS", help="the column of histories, or the 0/1 columns as FIRST:LAST")
    add("--factors", type=names, metavar="COLS", help="columns of numbers that are codes, not amounts")
    add("--keep-zeros", action="store_true", help="keep all-zero histories, as the augmentation of Jolly-Seber")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the array in BUGS or R data")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252 (default: detected)")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or , (default: detected)")


def add_recovery(parser: argparse.ArgumentParser) -> None:
    """Add --recovery to a command that fits no model, and so accepts the formula of `fit` without using it."""
    parser.add_argument("--recovery", nargs="?", const="~ 1", metavar="FORMULA", help="histories are live-dead pairs")


def read_data(args: argparse.Namespace, *, recovery: bool = False, keep_zeros: bool = False) -> "Data":
    """Read the data, and say what was read unless the user asked for quiet."""
    from gibbscr.data import read

    data = read(
        args.data,
        groups=_groups(args.groups),
        inp_covariates=args.inp_covariates,
        id=args.id,
        time=args.time,
        period=args.period,
        covariates=args.covariates,
        intervals=args.intervals,
        secondary=args.secondary,
        occasions=args.occasions,
        histories=args.histories,
        factors=args.factors,
        recovery=recovery,
        zeros="keep" if keep_zeros or args.keep_zeros else "refuse",
        sheet=args.sheet,
        encoding=args.encoding,
        decimal=args.decimal,
    )
    if not getattr(args, "quiet", False):
        print(f"Read {data}", *(f"Note: {note}" for note in data.notes), sep="\n", file=sys.stderr)
    return data


def names(text: str) -> list[str]:
    try:
        return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
    except csv.Error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of names with commas between them") from None


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers such as 1,1,2") from None


def _groups(given: list[str] | None) -> dict[str, list[str]] | None:
    groups: dict[str, list[str]] = {}
    for text in given or []:
        name, equals, levels = " ".join(text.splitlines()).partition("=")
        name, levels = (name.strip(), levels) if equals else ("group", name)
        if name in groups:
            raise DataError(f"--groups names {name!r} twice; give all its levels at once, as in sex=male,female")
        groups[name] = names(levels)
    return groups or None
