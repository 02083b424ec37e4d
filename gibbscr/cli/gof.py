"""`gibbscr gof`: goodness-of-fit tests of the Cormack-Jolly-Seber and multistate models."""

import argparse

from gibbscr.activity import doing
from gibbscr.cli import data_options, model_options, output, parsing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_arguments(parser)
    data_options.add_recovery(parser)
    parser.add_argument("--model", default="cjs", metavar="NAME", help="the family, which says how to read the data")
    grouping = parser.add_mutually_exclusive_group()
    grouping.add_argument(
        "--by", type=data_options.names, metavar="COLS", help="the columns that make the groups (default: the factors)"
    )
    grouping.add_argument("--pooled", dest="by", action="store_const", const=[], help="test all animals as one group")
    parser.add_argument("--json", action="store_true", help="print JSON, with each occasion's test")
    parser.add_argument("--quiet", action="store_true", help="leave out the notes on how the file was read")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.checking.gof import gof
    from gibbscr.families import declare

    implied = (args.states or args.state) and "model" not in parsing.given(args)
    model = declare({"model": "multistate" if implied else args.model})
    data = model_options.read_data(args, model)
    with doing("Testing the fit"):
        result = gof(data, by=args.by)
    if args.json:
        tables = {name: getattr(result, name).to_dict("records") for name in ("tests", "total", "components")}
        output.print_json({"by": result.by, "c_hat": result.c_hat, "advice": result.advice, **tables})
    else:
        print(result)
