"""`gibbscr salvage`."""

import argparse

from gibbscr import shell
from gibbscr.activity import doing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a damaged run file, which is left as it is")
    parser.add_argument("--out", metavar="FILE", required=True, help="the new run file")
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")


def run(args: argparse.Namespace) -> None:
    from gibbscr.sampling import salvage

    with doing("Salvaging the run"):
        fit = salvage(args.run, args.out, force=args.force)
    print(f"Kept {fit.draws:,} draws in each chain. See them with: {shell.command('summary', args.out)}")
    if not fit.finished:
        print(f"Make the missing ones with: {shell.command('resume', args.out)}")
