"""`gibbscr summary`."""

import argparse

from gibbscr.cli import parsing, results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    results.add_arguments(parser)
    add = parser.add_argument_group(
        "tables for a paper", "They hold every variable, or those of --variables."
    ).add_argument
    add("--csv", metavar="FILE", help="write the table for a spreadsheet")
    add("--html", metavar="FILE", help="write it, rounded and with a caption, for a word processor")
    add("--force", action="store_true", help="replace those files if they exist")


def run(args: argparse.Namespace) -> None:
    from gibbscr.sampling import load

    parsing.warn_if_alone(args, "force", "csv", "html")
    fit = load(args.run).derive(*args.derive)
    if args.csv is not None or args.html is not None:
        fit.summary(args.variables, level=args.level, hdi=args.hdi, csv=args.csv, html=args.html, force=args.force)
    results.show(fit, args)
