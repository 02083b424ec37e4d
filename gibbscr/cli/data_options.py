"""The data file and the options that say how to read it, for every command that takes one."""

import argparse
import csv
import sys
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from gibbscr.activity import doing
from gibbscr.errors import DataError, GibbscrWarning

if TYPE_CHECKING:
    from gibbscr.data import Data


_ADAPTED = ("groups", "keep_zeros", "states")
"""The options that `read` takes in another form. Every other goes to its keyword of the same name."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the positional DATA and the reading options."""
    parser.add_argument(
        "data", metavar="DATA", help="the histories: a table, a workbook, or a file for MARK, PRESENCE, BUGS, Stan or R"
    )
    add_options(parser, "reading the data")


def add_options(parser: argparse.ArgumentParser, title: str) -> list[str]:
    """Add the reading options that the parser lacks, and return their names."""
    group, added = parser.add_argument_group(title), []

    def add(flag: str, **details: Any) -> None:
        with suppress(argparse.ArgumentError):
            added.append(group.add_argument(flag, **details).dest)

    add(
        "--groups",
        action="append",
        metavar="NAME=A,B",
        help="name the frequency columns of an .inp file, or order a factor's levels; repeat it for crossed factors",
    )
    add("--inp-covariates", type=names, metavar="A,B", help="name the covariates of an .inp file")
    add("--id", metavar="COL", help="the column that names the animal or site")
    add("--time", metavar="COL", help="with a row per capture, the column of years or dates, or several: year,month")
    add(
        "--period",
        choices=["year", "month", "week", "day"],
        help="how much time one occasion covers, if --time holds dates",
    )
    add("--season-start", metavar="MM-DD", help="the day on which each year's occasion begins, as in 07-01")
    add("--where", action="append", metavar="TEST", help="keep only these rows, as in \"sex == 'f' & year >= 2011\"")
    add("--join", metavar="FILE", help="covariates of the animals or sites, matched by id")
    add("--covariates", metavar="FILE", help="time covariates: a table with a `time` column of occasion labels")
    add("--intervals", type=_numbers, metavar="1,1,2", help="time between occasions; zeros mark a robust design")
    add("--secondary", type=_numbers, metavar="5,5,5", help="secondary occasions in each period of a robust design")
    add("--occasions", type=names, metavar="A,B", help="the labels of all occasions; 1981:1987 is a range")
    add("--histories", type=names, metavar="COLS", help="the column of histories, or the 0/1 columns as FIRST:LAST")
    add("--freq", metavar="COL", help="the column that counts the animals in a row, or 1 if there is none")
    add("--counts", action="store_true", help="a count above 0 is a detection")
    add("--blank", choices=["0", "missing"], help="what an empty cell in the histories means")
    add("--dead", metavar="CODE", help="the code of dead recoveries, or a test for their rows: \"status == 'dead'\"")
    add("--unseen", metavar="CODE", help="the code for not seen, if that is not 0")
    add("--states", type=names, metavar="A,B", help="the states of a multistate model, in order")
    add("--state", metavar="COL", help="the column of states, in a table with a row per capture")
    add("--unknown", metavar="SYMBOL", help="the symbol for an animal seen in an unknown state")
    add("--missing", type=names, action="extend", metavar="U,-99", help="more codes for a missing value")
    add("--age", metavar="COL", help="the column of ages at marking; Age and age then mean true age")
    add(
        "--layout",
        choices=["m-array", "marked-recovered", "alive-dead"],
        help="counts by release; a 1 at marking and another at recovery; or 1 for alive and 0 for dead",
    )
    add("--span", type=names, metavar="START,END", help="the columns between which an animal or a site was followed")
    add("--axes", type=names, metavar="site,season,visit", help="the order of an array's axes")
    add("--drop-incomplete", action="store_true", help="leave out animals or sites that lack a value the model needs")
    add("--factors", type=names, metavar="COLS", help="columns of numbers that are codes, not amounts")
    add("--keep-zeros", action="store_true", help="keep all-zero histories, as the augmentation of Jolly-Seber")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the object in an R file")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252 (default: detected)")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or , (default: detected)")
    group = parser.add_argument_group("detectors and habitat, for --model spatial")
    add("--traps", action="append", metavar="FILE", help="the detectors; repeat it for sessions with their own layouts")
    add("--detector", choices=["multi", "proximity", "count", "single"], help="what kind of detector they are")
    add("--mask", action="append", metavar="FILE", help="the habitat, as a table of cells or a polygon in GeoJSON")
    add("--buffer", type=float, metavar="M", help="how far the habitat reaches from the detectors, in metres")
    add("--spacing", type=float, metavar="M", help="the width of the mask's cells, in metres")
    add("--capture-covariates", type=names, metavar="A,B", help="name the last columns of secr's capture file")
    add("--trap-covariates", type=names, metavar="A,B", help="name the covariates in secr's file of detectors")
    return added


def add_recovery(parser: argparse.ArgumentParser) -> None:
    """Add --recovery to a command that has no formula for it, and so accepts that of `fit` with a warning."""

    def unused(formula: str) -> str:
        if formula.replace(" ", "") != "~1":
            message = f"Here --recovery only says how to read the data, so its formula, {formula}, has no effect."
            warnings.warn(message, GibbscrWarning, stacklevel=2)
        return formula

    meaning = "histories are live-dead pairs"
    parser.add_argument("--recovery", nargs="?", const="~ 1", type=unused, metavar="FORMULA", help=meaning)


def read_data(args: argparse.Namespace, *, keep_zeros: bool = False, **expected: Any) -> "Data":
    """Read the data, and say what was read unless the user asked for quiet.

    `expected` are the keywords of `read` that the model settles: `recovery`, `zeros`, `states` and `sites`.
    """
    from gibbscr.data import read

    keywords: dict[str, Any] = {"recovery": False, "states": False, "sites": False} | expected
    options = add_options(argparse.ArgumentParser(), "")
    keywords |= {name: getattr(args, name) for name in options if name not in _ADAPTED}
    keywords["groups"] = _groups(args.groups)
    if keep_zeros or args.keep_zeros:
        keywords["zeros"] = "keep"
    if keywords["states"] is False and (args.states or args.state or args.unknown):
        raise DataError("--states, --state and --unknown are for a model with states; add --model multistate")
    keywords["states"] = args.states or keywords["states"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GibbscrWarning)  # they come last, where they are seen
        with doing("Reading the data"):
            data = read(args.data, **keywords)
    if not getattr(args, "quiet", False):
        notes = [f"Note: {note}" for note in data.notes if note not in data.warnings]
        if not args.keep_zeros:  # it was the model that asked for them
            notes = [note for note in notes if not note.startswith("Note: --keep-zeros")]
        print(f"Read {data}", *notes, sep="\n", file=sys.stderr)
    for text in data.warnings:
        warnings.warn(text, GibbscrWarning, stacklevel=2)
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
