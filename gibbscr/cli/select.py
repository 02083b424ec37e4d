"""`gibbscr select`: a set of candidate models, ranked and averaged."""

import argparse

from gibbscr.cli import compare, data_options, model_options, parsing, results, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_arguments(parser)
    model_options.add_arguments(parser, several=True)
    run_options.add_arguments(parser)
    group = parser.add_argument_group("what is kept and printed")
    add = group.add_argument
    add("--out", metavar="DIR", help="a folder for each model's run, ranking.csv and averaged.csv")
    again = group.add_mutually_exclusive_group().add_argument
    again("--force", action="store_true", help="replace the runs that are in that folder")
    again("--resume", action="store_true", help="go on from them, and fit only the models that are missing")
    compare.add_ranking(group)


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.comparison.select import select

    parsing.warn_if_alone(args, "force", "out")
    results.listen_for_interrupts()
    models = model_options.build_models(args)
    data = model_options.data_to_fit(args, models)
    names = ("criterion", "weights", "derive", "out", "force", "resume")
    options = {name: getattr(args, name) for name in names}
    options |= {name: value for name, value in run_options.keywords(args).items() if name in parsing.given(args)}
    compare.show(select(models, data, progress=not args.quiet, **options), args)
