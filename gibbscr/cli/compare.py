"""`gibbscr compare`: DIC, WAIC and LOO side by side."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from gibbscr.activity import doing
from gibbscr.cli import output, run_options

if TYPE_CHECKING:
    from gibbscr.analysis.comparison.compare import Comparison


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="files written by `gibbscr fit --out`, of the same data")
    add("--draws", type=run_options.count, default=4000, metavar="N", help="the most to use of a run (default: 4000)")
    add("--average", action="store_true", help="also give the estimates, averaged by the runs' weights")
    add_ranking(parser)


def add_ranking(parser: "argparse._ActionsContainer") -> None:
    add = parser.add_argument
    add("--criterion", choices=["loo", "waic", "dic", "dic_v"], help="to rank by (default: loo, or waic without ArviZ)")
    add("--weights", choices=["akaike", "stacking"], default="akaike", help="how to weight (default: akaike)")
    add("--derive", action="append", default=[], metavar="NAME=EXPR", help='also average, say, "life = -1/log(phi)"')
    add("--json", action="store_true", help="print JSON: the runs in order under `runs`, and any averages")
    add("--quiet", action="store_true", help="only warnings and errors, and JSON if it is asked for")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.comparison.compare import compare

    with doing("Comparing the runs"):
        result = compare(args.runs, criterion=args.criterion, weights=args.weights, draws=args.draws)
    for fit in result.fits.values():
        fit.derive(*args.derive)
    show(replace(result, shows_average=args.average or bool(args.derive)), args)


def show(result: "Comparison", args: argparse.Namespace) -> None:
    if args.json:
        rows = zip(result.table.reset_index().to_dict("records"), result.fits.values(), strict=True)
        runs = [row | {"file": fit.path and str(fit.path)} for row, fit in rows]
        averaged = {"averaged": result.averaged.to_dict("index")} if result.shows_average else {}
        output.print_json({"criterion": result.criterion, "runs": runs, **averaged, "warnings": result.warnings})
    elif not args.quiet:
        print(result)
