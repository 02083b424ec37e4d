"""`gibbscr resume`."""

import argparse

from gibbscr.cli import results, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    parser.add_argument("--draws", type=run_options.count, metavar="N", help="go on to N draws in each chain, in all")
    run_options.add_jobs(parser)
    results.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from gibbscr.sampling.resuming import take_up

    results.listen_for_interrupts()
    outcome = take_up(args.run, args.draws, jobs=args.jobs, progress=not args.quiet)
    results.conclude(outcome, args, draws=args.draws)
