"""`gibbscr export`."""

import argparse

from gibbscr.activity import doing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    add("--bugs", metavar="DIR", help="the model as BUGS code, with data, initial values and run.jags")
    add("--coda", metavar="DIR", help="the draws as CODAindex.txt, CODAchain1.txt, ..., for R's coda")
    add("--csv", metavar="FILE", help="the draws, a row for each")
    add("--derive", action="append", default=[], metavar="NAME=EXPR", help="a new variable, as for `summary`")
    add("--force", action="store_true", help="replace files that exist")
    add("--quiet", action="store_true", help="print only warnings and errors")


def run(args: argparse.Namespace) -> None:
    from gibbscr.sampling import load
    from gibbscr.views.export import export

    fit = load(args.run).derive(*args.derive)
    with doing("Exporting"):
        export(fit, bugs=args.bugs, coda=args.coda, csv=args.csv, force=args.force)
    draws = f"{fit.chains} x {fit.draws:,} draws{'' if fit.finished else ' of an unfinished run'}"
    lines = (
        (args.bugs, f"Wrote the model to {args.bugs}. To fit it with JAGS, run `jags run.jags` there."),
        (args.coda, f"Wrote {draws} to {args.coda}. In R, coda::read.coda reads them."),
        (args.csv, f"Wrote {draws} to {args.csv}."),
    )
    for target, line in lines:
        if target is not None and not args.quiet:
            print(line)
