"""`gibbscr methods`."""

import argparse
import warnings
from dataclasses import asdict

from gibbscr.cli import output
from gibbscr.errors import GibbscrWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    parser.add_argument("--verify", action="store_true", help="run `gibbscr verify`, and say that the run passed it")
    parser.add_argument("--json", action="store_true", help="print JSON, with `text` and `references`")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.wording.methods import methods
    from gibbscr.sampling import load

    fit, verification = load(args.run), None
    if args.verify:
        from gibbscr.verification import verify

        verification = verify(fit)
    result = methods(fit, verification=verification)
    if args.json:
        output.print_json(asdict(result))
    else:  # each on one line, to be pasted into a manuscript
        print(result.text, "References", "\n".join(result.references), sep="\n\n")
    for message in result.warnings:
        warnings.warn(message, GibbscrWarning, stacklevel=1)
