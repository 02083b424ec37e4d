"""`gibbscr methods`."""

import argparse
import warnings
from dataclasses import asdict

from gibbscr.cli import output
from gibbscr.errors import GibbscrWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    parser.add_argument("--json", action="store_true", help="print JSON, with `text` and `references`")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.wording.methods import methods
    from gibbscr.sampling import load

    result = methods(load(args.run))
    if args.json:
        output.print_json(asdict(result))
    else:  # each on one line, to be pasted into a manuscript
        print(result.text, "References", "\n".join(result.references), sep="\n\n")
    for message in result.warnings:
        warnings.warn(message, GibbscrWarning, stacklevel=1)
