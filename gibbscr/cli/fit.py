"""`gibbscr fit`."""

import argparse
from typing import Any

from gibbscr.cli import bugs_options, data_options, model_options, parsing, results, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_arguments(parser)
    model_options.add_arguments(parser)
    bugs_options.add_arguments(parser)
    run_options.add_arguments(parser)
    add = parser.add_argument_group("what is kept").add_argument
    add("--out", metavar="FILE", help="stream the draws to this HDF5 file, from which `resume` can go on")
    add("--force", action="store_true", help="replace that file if it exists")
    add(
        "--monitor",
        action=parsing.Joined,
        default="",
        metavar="z,w",
        help="also keep states or individual effects; or BUGS code's nodes",
    )
    add("--latent", choices=["counts", "individual", "single-site"], help="how the latent states are drawn")
    results.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from gibbscr.sampling.starting import Request, start

    parsing.warn_if_alone(args, "force", "out")
    results.listen_for_interrupts()
    options = run_options.keywords(args)
    jobs = options.pop("jobs")
    request = Request(**options, latent=args.latent, monitor=args.monitor).checked()
    model, data = bugs_options.model_and_data(args) if bugs_options.is_code(args) else _model_and_data(args)
    invocation = run_options.invocation(args)
    outcome = start(
        model, data, request, invocation, out=args.out, force=args.force, jobs=jobs, progress=not args.quiet
    )
    bugs_options.print_notes(outcome.fit.program.declaration, args)
    results.conclude(outcome, args, said=(*outcome.fit.program.warnings, *outcome.fit._store.record.notes))


def _model_and_data(args: argparse.Namespace) -> tuple[Any, Any]:
    model = model_options.build_model(args)
    return model, model_options.data_to_fit(args, [model])
