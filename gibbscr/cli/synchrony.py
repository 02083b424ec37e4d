"""`gibbscr synchrony`: the analysis of Lahoz-Monfort et al. (2011)."""

import argparse

from gibbscr.cli import data_options, output, parsing, results, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_arguments(parser)
    data_options.add_recovery(parser)
    group = parser.add_argument_group("models", "The data need a column `species`.")
    sites, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    sites("--site", default=True, metavar="COL", help="year effects by site too (default: a column named site)")
    sites("--no-site", dest="site", action="store_false", help="pool the sites")
    add(
        "--only-covariates",
        action=parsing.Joined,
        type=data_options.names,
        metavar="A,B",
        help="use these of --covariates (default: all)",
    )
    add("--prior", action="append", metavar="NAME=PRIOR", help='such as "sigma.delta=uniform(0,5)"; may be repeated')
    add("--fix", action="append", metavar="CELLS=VALUE", help='such as "p[time=2012]=0"; may be repeated')
    run_options.add_arguments(parser)
    group = parser.add_argument_group("what is kept and printed")
    again, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    add("--out", metavar="DIR", help="a folder for the run files, one for each model")
    again("--force", action="store_true", help="replace the run files that are there")
    again("--resume", action="store_true", help="go on from them; with --draws, extend them")
    add("--json", action="store_true", help="the three tables as JSON")
    add("--quiet", action="store_true", help="only warnings and errors, and JSON if it is asked for")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.synchrony import synchrony

    parsing.warn_if_alone(args, "force", "out")
    results.listen_for_interrupts()
    result = synchrony(
        data_options.read_data(args, recovery=args.recovery is not None),
        covariates=args.only_covariates or True,
        site=args.site,
        priors=args.prior,
        fix=args.fix,
        out=args.out,
        force=args.force,
        resume=args.resume,
        progress=not args.quiet,
        **run_options.keywords(args),
    )
    if args.json:
        fits = {
            name: {"draws": fit.draws, "verdict": fit.verdict, "file": fit.path and str(fit.path)}
            for name, fit in result.fits.items()
        }
        output.print_json(
            {
                "ranking": [row | fits[row["model"]] for row in result.ranking.reset_index().to_dict("records")],
                "coefficients": result.coefficients.to_dict("index"),
                "variances": result.variances.to_dict("index"),
                "converged": result.converged,
                "seed": result.full.settings.seed,
                "priors": result.full.program.priors,
                "warnings": result.warnings,
            }
        )
    elif not args.quiet:
        print("Priors:", *result.full.program.priors, sep="\n  ")
        print(f"Seed: {result.full.settings.seed}\n\n{result}")
