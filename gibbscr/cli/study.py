"""`gibbscr study`: many data sets, fitted, with bias and coverage."""

import argparse
import signal
from typing import TYPE_CHECKING

from gibbscr.cli import design_options, model_options, output, parsing, results, run_options
from gibbscr.errors import ModelError

if TYPE_CHECKING:
    from gibbscr.families import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With a named design, the model options change the model that is fitted, and not the data."
    design_options.add_arguments(parser)
    run_options.add_arguments(parser)
    add = parser.add_argument_group("the study").add_argument
    add("--replicates", type=run_options.count, default=100, metavar="N", help="data sets to fit (default: 100)")
    add(
        "--variables",
        action=parsing.Joined,
        type=results.split_labels,
        metavar="A,B",
        help="study only these (default: all with a true value)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://127.0.0.1:8786")
    add("--out", metavar="FOLDER", help="keep each finished replicate here; the same command goes on from them")
    add("--force", action="store_true", help="discard the study that the folder holds")
    add = parser.add_argument_group("what is printed").add_argument
    add("--estimate", choices=["mean", "median"], default="mean", help="the posterior point estimate (default: mean)")
    add("--pooled", action="store_true", help="a row for each variable, averaged over its elements")
    add("--json", action="store_true", help="JSON, in place of the table")
    add("--quiet", action="store_true", help="only warnings and errors, and JSON if it is asked for")


def run(args: argparse.Namespace) -> None:
    from gibbscr.studies.result import Report
    from gibbscr.studies.running import study

    words = design_options.model_words(args)
    if args.name is None and not (words or args.value or args.out):
        design_options.print_designs(args)
        return
    parsing.warn_if_alone(args, "force", "out")
    if args.states and not design_options.has_states(args):
        raise ModelError("--states is for a model with states. Name the model multistate.")
    results.listen_for_interrupts()
    result = study(
        **design_options.keywords(args),
        **run_options.keywords(args),
        model=_fitted_model(args) if words and design_options.is_design(args) else None,
        replicates=args.replicates,
        variables=args.variables,
        executor=args.scheduler,
        out=args.out,
        force=args.force,
        progress=not args.quiet,
    )
    if args.json:
        share, error = result.converged()
        output.print_json(
            {
                "replicates": len(result.replicates),
                "finished": result.finished,
                "seed": result.seed,
                "estimate": args.estimate,
                "converged": share,
                "converged_mcse": error,
                "failed": (result.replicates["error"] != "").sum(),
                "warnings": result.warnings,
                "variables": result.summary(estimate=args.estimate, pooled=args.pooled).to_dict("index"),
            }
        )
    elif not args.quiet:
        print(Report(result, args.estimate, args.pooled))
    if not result.finished:
        raise SystemExit(128 + signal.SIGINT)


def _fitted_model(args: argparse.Namespace) -> "Model":
    """The one that --model names, or else the design's own with the options that were given."""
    from gibbscr.simulation.designs import DESIGNS
    from gibbscr.simulation.scenario import options_of

    own = options_of(DESIGNS[args.name].model)
    inherited = own if args.model in (None, own["model"]) else {}
    options = {name: inherited.get(name) if value is None else value for name, value in vars(args).items()}
    return model_options.build_model(argparse.Namespace(**options))
