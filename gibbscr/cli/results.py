"""How `fit`, `resume` and `summary` print a run."""

import argparse
import re
import signal
import sys
import warnings
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gibbscr import shell
from gibbscr.cli import parsing
from gibbscr.cli.output import print_json
from gibbscr.errors import GibbscrWarning, RunError

if TYPE_CHECKING:
    from gibbscr.sampling import Fit
    from gibbscr.sampling.starting import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what is printed")
    rows = group.add_mutually_exclusive_group().add_argument
    rows(
        "--variables",
        action=parsing.Joined,
        type=split_labels,
        metavar="A,B",
        help="only these, whole or as elements: phi,N[1990],deviance",
    )
    rows("--all", action="store_true", help="every variable, not only the main ones")
    add = group.add_argument
    add(
        "--derive",
        action="append",
        default=[],
        metavar="NAME=EXPR",
        help='such as "life = -1/log(phi)"; may be repeated',
    )
    add("--level", type=level, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    add("--hdi", action="store_true", help="highest-density intervals, in place of those with equal tails")
    add("--wide", action="store_true", help="also the Monte Carlo error, and both effective sample sizes")
    group.add_argument("--updates", action="store_true", help="also say which update serves which parameter")
    group.add_argument("--json", action="store_true", help="every variable as JSON, in place of the table")
    group.add_argument("--quiet", action="store_true", help="only warnings and errors, and JSON if it is asked for")


def level(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number between 0 and 1, such as 0.9")


def split_labels(text: str) -> list[str]:
    return [label.strip() for label in re.findall(r"(?:\[[^\]]*\]|[^,])+", text)]


def listen_for_interrupts() -> None:
    """A shell script starts its background jobs deaf to SIGINT, yet whoever sends one to a run means it."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def conclude(
    outcome: "Outcome", args: argparse.Namespace, *, draws: int | None = None, said: tuple[str, ...] = ()
) -> None:
    """Print a run that has ended. If it was stopped, see that its draws are in a file and say how to go on."""
    from gibbscr.sampling import load
    from gibbscr.sampling.resuming import how_to_go_on

    fit = outcome.fit
    if outcome.signal is None and fit.finished:
        try:
            return _show_ended(fit, args, said)
        except MemoryError:
            if fit.path:
                raise
            warnings.warn("There is no memory left to summarise the run.", GibbscrWarning, stacklevel=1)
    if not fit.path:
        names = (Path(f"gibbscr-stopped{f'-{attempt}' * (attempt > 1)}.h5") for attempt in count(1))
        path = next(name for name in names if not name.exists())
        fit.save(path)
        fit = load(path)
    print(f"gibbscr: {how_to_go_on(fit, draws)}", file=sys.stderr)
    raise SystemExit(128 + outcome.signal if outcome.signal else 2)


def _show_ended(fit: "Fit", args: argparse.Namespace, said: tuple[str, ...]) -> None:
    try:
        fit.summary(args.variables or (), derive=args.derive)
    except RunError as error:  # a slip of the pen must not cost the results of a whole run
        warnings.warn(str(error), GibbscrWarning, stacklevel=1)
        args.variables = None
    show(fit, args, said=said)


def show(fit: "Fit", args: argparse.Namespace, *, said: tuple[str, ...] = ()) -> None:
    """Print the results, then the warnings that have not been `said` already."""
    messages = [message for message in fit.warnings if message not in said and message != fit.verdict]
    if not fit.converged:
        messages.append(f"{fit.verdict} {_advice(fit)}")
    try:
        if args.json:
            _print_json(fit, args)
        elif not args.quiet:
            _print_text(fit, args)
        sys.stdout.flush()
    finally:
        for message in messages:
            warnings.warn(message, GibbscrWarning, stacklevel=1)


def _interval(args: argparse.Namespace) -> dict[str, Any]:
    return {"level": args.level, "hdi": args.hdi}


def _advice(fit: "Fit") -> str:
    resume = f"gibbscr resume {shell.quote(str(fit.path))}"
    if not fit.finished:
        return f"If it is not still going, finish it with: {resume}"
    if fit._judgement.obstacle and not fit.settings.draws:
        return (
            "A longer run is unlikely to help. Look at the traces. If each chain keeps to a mode of its own, give "
            "priors that rule out all but one, or fit a simpler model."
        )
    draws = fit._judgement.suggested_draws
    return f"Extend it with: {resume} --draws {draws}" if fit.path else f"Run it for longer, with --draws {draws}."


def _print_json(fit: "Fit", args: argparse.Namespace) -> None:
    from gibbscr.sampling.augmentation import sizes

    summary, js = fit.summary(args.variables, **_interval(args)), fit.program.traits.augmented
    print_json(
        {
            "chains": fit.chains,
            "draws": fit.draws,
            "finished": fit.finished,
            "converged": fit.converged,
            "verdict": fit.verdict,
            "warnings": fit.warnings,
            "from_prior": fit.from_prior,
            "model": fit.model.name,
            "equations": fit.program.equations,
            "priors": fit.program.priors,
            "data": {name: getattr(fit.data, name, None) for name in ("source", "animals", "occasions", "captures")},
            "augment": sizes(fit.program)[1].max() if js else None,
            "settings": asdict(fit.settings),
            "updates": fit.updates,
            "command": fit.command,
            "file": fit.path and str(fit.path),
            "level": args.level,
            "hdi": args.hdi,
            "variables": {
                label: dict(zip(summary.columns, row, strict=True))
                for label, row in zip(summary.index, summary.to_numpy().tolist(), strict=True)
            },
        }
    )


def _performance(fit: "Fit") -> list[str]:
    """How the collapsed moves did, in runs that record it."""
    if not fit.draws or "diverging" not in fit.variables or not any("Hamiltonian" in line for line in fit.updates):
        return []
    rate, diverged = fit["acceptance_rate"].mean(), int(fit["diverging"].sum())
    return [f"collapsed moves: acceptance rate {rate:.2f}; {diverged:,} trajectories diverged, and were rejected"]


def _without_fixed_cells(fit: "Fit", summary: Any, asked: list[str]) -> tuple[Any, str]:
    """A cell that was asked for by its own name stays."""
    from gibbscr.sampling.fixed import hidden_cells

    hidden = summary.index.isin(hidden_cells(fit.program, fit.variables.values())) & ~summary.index.isin(asked)
    return (summary[~hidden], f"fixed cells ({hidden.sum():,})") if 0 < hidden.sum() < len(hidden) else (summary, "")


def _print_text(fit: "Fit", args: argparse.Namespace) -> None:
    from gibbscr.chains.intervals import Interval
    from gibbscr.sampling.display import heading, key_to_labels, main_table
    from gibbscr.sampling.tables import as_text

    interval, chosen = _interval(args), args.all or args.variables
    summary, left_out = (fit.summary(args.variables, **interval), "") if chosen else main_table(fit, **interval)
    if args.variables:
        summary, left_out = _without_fixed_cells(fit, summary, args.variables)
    for name, line in heading(fit).items():
        print(f"{name + ':':<12}{line}")
    updates = (*fit.updates, *_performance(fit)) if args.updates else ()
    sections = {"Equations": fit.program.equations, "Priors": fit.program.priors, "Updates": updates}
    for name, lines in sections.items():
        if lines:
            print(f"\n{name}:", *lines, sep="\n  ")
    if fit.draws:
        print(f"\n{as_text(summary, Interval(**interval), wide=args.wide, flagged=fit.from_prior)}")
        if key := key_to_labels(fit, summary.index):
            print(key)
        if args.hdi:
            print(f"The limits are those of the {Interval(**interval)}.")
        if left_out:
            where = f" of `gibbscr summary {shell.quote(str(fit.path))}`" if fit.path else ""
            print(f"\nNot shown: {left_out}.\nSee them with the options --variables NAME or --all{where}.")
    print(f"\n{fit.verdict}")
