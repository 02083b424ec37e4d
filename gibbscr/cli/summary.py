"""`gibbscr summary`."""

import argparse

from gibbscr.cli import results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    results.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from gibbscr.sampling import load

    results.show(load(args.run), args)
