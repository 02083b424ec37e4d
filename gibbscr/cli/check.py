"""`gibbscr check`: posterior predictive checks and prior-posterior overlap."""

import argparse
import warnings

from gibbscr.activity import doing
from gibbscr.cli import data_options, output, run_options
from gibbscr.errors import GibbscrWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    grouping = parser.add_mutually_exclusive_group().add_argument
    grouping(
        "--by", type=data_options.names, metavar="COLS", help="the columns that make the groups (default: factors)"
    )
    grouping("--pooled", dest="by", action="store_const", const=[], help="check all animals as one group")
    add = parser.add_argument
    add("--draws", type=run_options.count, default=500, metavar="N", help="replicates to simulate (default: 500)")
    add("--seed", type=run_options.count, default=0, metavar="N", help="of the simulations (default: 0)")
    add("--json", action="store_true", help="print JSON, with the overlap of every parameter")
    add("--quiet", action="store_true", help="only warnings and errors, and JSON if it is asked for")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.checking.overlap import overlap
    from gibbscr.analysis.checking.predictive import predictive_check
    from gibbscr.sampling import load

    fit = load(args.run)
    check = predictive_check(fit, by=args.by, draws=args.draws, seed=args.seed, progress=not args.quiet)
    with doing("Comparing the prior with the posterior"):
        shared = overlap(fit, seed=args.seed)
    others = [message for message in fit.warnings if message not in shared.warnings]
    for message in others:
        warnings.warn(message, GibbscrWarning, stacklevel=1)
    if args.json:
        output.print_json(
            {
                "p_value": check.p_value,
                "replicates": len(check.observed),
                "discrepancies": check.table.to_dict("index"),
                "by_group": check.by_group.to_dict("index"),
                "overlap": shared.table.to_dict("index"),
                "converged": fit.converged,
                "warnings": [*check.warnings, *shared.warnings, *others],
            }
        )
    elif not args.quiet:
        print(check, shared, sep="\n\n")
