"""`gibbscr mle`: maximum likelihood."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gibbscr.activity import doing
from gibbscr.cli import data_options, model_options, output

if TYPE_CHECKING:
    from gibbscr.analysis.classical.mle import MaximumLikelihood


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_arguments(parser)
    model_options.add_arguments(parser, several=True)
    add = parser.add_argument_group("overdispersion").add_argument
    add("--c-hat", type=float, default=1.0, metavar="C", help="overdispersion, as from `gof`: gives QAICc (default 1)")
    add = parser.add_argument_group("what is printed").add_argument
    add("--all", action="store_true", help="the estimates of every model, not only of the best")
    add("--average", action="store_true", help="the estimates averaged by the models' weights, in place of the best's")
    add("--json", action="store_true", help="JSON: the best model, and under `models` all of them in order")
    add("--quiet", action="store_true", help="leave out the notes on how the file was read")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.classical.mle import mle

    models = model_options.build_models(args)
    data = model_options.data_to_fit(args, models)
    with doing("Maximising the likelihood"):
        ranking = mle(models, data, c_hat=args.c_hat)
    fits = list(ranking.models.values())
    if args.json:
        ranks = ranking.table[["delta", "weight"]].to_dict("records")
        titles = [{"description": title} for title in ranking._titles]
        every = [_described(fit) | title | rank for fit, title, rank in zip(fits, titles, ranks, strict=True)]
        averaged = {"averaged": ranking.averaged.to_dict("index")} if args.average else {}
        output.print_json({**_described(ranking.best), "models": every, **averaged})
    elif args.average:
        print(replace(ranking, shows_average=True), *fits * args.all, sep="\n\n")
    else:
        print(*[ranking] * (len(fits) > 1), *(fits if args.all else fits[:1]), sep="\n\n")


def _described(fit: "MaximumLikelihood") -> dict[Any, Any]:
    figures = ("minus2_log_likelihood", "n_parameters", "aicc", "sample_size", "c_hat", "warnings")
    return {
        "model": fit.name,
        **{name: getattr(fit, name) for name in figures},
        "estimates": fit.estimates.to_dict("index"),
    }
