"""`gibbscr verify`: a second opinion on a run, from the plain sampler."""

import argparse

from gibbscr.cli import output, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    parser.add_argument("--seed", type=run_options.count, default=0, metavar="N", help="of the new draws (default: 0)")
    parser.add_argument("--json", action="store_true", help="print JSON, with every test")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    parser.epilog = "The exit status is 0 if the run and the plain sampler agree, and 1 if they do not."


def run(args: argparse.Namespace) -> None:
    from gibbscr.sampling import load
    from gibbscr.verification import verify

    result = verify(load(args.run), seed=args.seed, progress=not args.quiet)
    if args.json:
        fields = ("agrees", "verdict", "nodes", "draws", "sweeps", "tests", "impossible", "notes")
        table = result.table.reset_index().to_dict("records")
        output.print_json({name: getattr(result, name) for name in fields} | {"table": table})
    else:
        print(result)
    if not result.agrees:
        raise SystemExit(1)
