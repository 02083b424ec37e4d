"""Fits, studies and tables, as all the reproductions make them."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

import gibbscr as cr

SEED = 1
RULES = ((1.01, 1000), (1.05, 100), (1.1, 0))
"""Bounds on R-hat and the effective sample size: gibbscr's own, a looser one, and the usual one of WinBUGS."""
RULE_NAMES = [f"R-hat < {rhat}" + f", ESS >= {ess}" * bool(ess) for rhat, ess in RULES]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def fit(model: cr.Model, data: cr.Data, args: Namespace, **options: Any) -> cr.Fit:
    """Four chains, until they converge unless a length is given."""
    options |= {"draws": args.draws} if args.draws else {}
    result = cr.sample(model, data, seed=SEED, jobs=args.jobs, progress=False, **options)
    if not result.finished:
        raise KeyboardInterrupt
    return result


def study(design: str, folder: str, args: Namespace, *, draws: int, **options: Any) -> cr.Study:
    result = cr.study(
        design,
        replicates=args.replicates,
        chains=2,
        draws=args.draws or draws,
        seed=SEED,
        jobs=args.jobs,
        executor=args.scheduler,
        out=args.out and args.out / folder,
        progress=not args.quiet,
        **options,
    )
    if not result.finished:
        raise KeyboardInterrupt
    return result


def interval(summary: pd.DataFrame, name: str, centre: str = "mean", decimals: int = 3) -> str:
    """A summary's row as an estimate with its 95% interval."""
    row = summary.to_dict("index")[name]
    return f"{row[centre]:.{decimals}f} ({row['q2.5']:.{decimals}f}, {row['q97.5']:.{decimals}f})"


def with_error(value: float, error: float, decimals: int = 3) -> str:
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def converged(result: cr.Study) -> list[str]:
    """The share of replicates that meet each of RULES."""
    return [with_error(*result.converged(rhat=rhat, ess=ess), 2) for rhat, ess in RULES]


def length(result: cr.Fit) -> str:
    return f"{result.chains} x {result.draws:,}" + ("" if result.converged else ", not converged")
