"""`gibbscr report`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN", help="a file written by `gibbscr fit --out`; the run may still be going")
    add("--out", metavar="FILE", help="the page to write (default: the run's name, ending in .html)")
    add("--no-checks", action="store_true", help="leave out the overlap and the predictive check, to save time")
    add("--derive", action="append", default=[], metavar="NAME=EXPR", help="a new variable, as for `summary`")
    add("--force", action="store_true", help="replace that file if it exists")
    add("--quiet", action="store_true", help="only warnings and errors")


def run(args: argparse.Namespace) -> None:
    from pathlib import Path

    from gibbscr.sampling import load
    from gibbscr.views.report import report

    fit = load(args.run).derive(*args.derive)
    out = Path(args.run).with_suffix(".html") if args.out is None else args.out
    report(fit, out, checks=not args.no_checks, force=args.force, progress=not args.quiet)
    if not args.quiet:
        print(f"Wrote {out}")
