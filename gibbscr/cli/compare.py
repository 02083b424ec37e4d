"""`gibbscr compare`: DIC, WAIC and LOO side by side."""

import argparse

from gibbscr.cli import output, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="files written by `gibbscr fit --out`, of the same data")
    add("--criterion", choices=["loo", "waic", "dic", "dic_v"], help="to rank by (default: loo, or waic without ArviZ)")
    add("--draws", type=run_options.count, default=4000, metavar="N", help="the most to use of a run (default: 4000)")
    add("--json", action="store_true", help="print JSON, with the runs in order under `runs`")
    add("--quiet", action="store_true", help="only warnings and errors, and JSON if it is asked for")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.compare import compare

    result = compare(args.runs, criterion=args.criterion, draws=args.draws)
    if args.json:
        runs = result.table.reset_index().to_dict("records")
        output.print_json({"criterion": result.criterion, "runs": runs, "warnings": result.warnings})
    elif not args.quiet:
        print(result)
