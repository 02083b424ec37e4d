"""`gibbscr replay`: a page that plays single-site beside block updates."""

import argparse

from gibbscr.cli import data_options, model_options, parsing
from gibbscr.cli.run_options import count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without DATA it plays a small simulated study, and the default model is js."
    data_options.add_arguments(parser)
    source = next(action for action in parser._actions if action.dest == "data")
    source.nargs, source.required = "?", False
    model_options.add_arguments(parser)
    parser.set_defaults(model=None)
    add = parser.add_argument_group("the page").add_argument
    add("--out", required=True, metavar="FILE", help="the HTML file to write")
    add("--force", action="store_true", help="replace that file if it exists")
    add("--sweeps", type=count, default=200, metavar="N", help="sweeps to play (default: 200)")
    add("--seed", type=count, default=1, metavar="N", help="the same seed gives the same page (default: 1)")
    add("--quiet", action="store_true", help="print only warnings and errors")


def run(args: argparse.Namespace) -> None:
    from gibbscr.views.teaching import replay

    args.model = args.model or ("js" if args.data is None else "cjs")
    model, data = model_options.build_model(args), None
    if args.data is not None:
        data = data_options.read_data(args, recovery=args.recovery is not None, keep_zeros=model.traits.sites)
    else:
        reading = data_options.add_options(argparse.ArgumentParser(), "")
        for option in (option for option in reading if getattr(args, option)):
            parsing.warn(f"{parsing.flag(option)} has no effect without DATA.")
    result = replay(model, data, sweeps=args.sweeps, seed=args.seed, out=args.out, force=args.force)
    if not args.quiet:
        print(f"{result!r}\n\nWrote {args.out}. Open it in a browser.")
