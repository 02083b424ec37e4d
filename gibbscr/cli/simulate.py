"""`gibbscr simulate`: one data set, with its true values."""

import argparse
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from gibbscr import shell
from gibbscr.activity import doing
from gibbscr.cli import design_options, output, parsing
from gibbscr.cli.run_options import count
from gibbscr.errors import DataError, ModelError
from gibbscr.files import require_all_free
from gibbscr.formatting import number

if TYPE_CHECKING:
    from gibbscr.simulation.result import Simulation

_MOST_SHOWN = 12  # elements of one variable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    design_options.add_arguments(parser, "; with any other model, a file as for --true-states")
    add = parser.add_argument_group("what is kept").add_argument
    add("--seed", type=count, metavar="N", help="the same seed gives the same data (default: chosen)")
    add("--out", metavar="FILE", help="the histories, as CSV; a design's time covariates go to FILE-covariates.csv")
    add("--truth", metavar="FILE", help="every true value, as CSV")
    add("--true-states", metavar="FILE", help="each animal's true state on each occasion, as CSV")
    add("--force", action="store_true", help="replace these files if they exist")
    add("--json", action="store_true", help="every true value as JSON, in place of the table")
    add("--quiet", action="store_true", help="only warnings and errors, and JSON if it is asked for")


def run(args: argparse.Namespace) -> None:
    from gibbscr.simulation.scenario import simulate

    words = design_options.model_words(args)
    if args.name is None and not (words or args.value or args.out):
        design_options.print_designs(args)
        return
    if design_options.is_design(args) and words:
        raise ModelError(
            f"The design {args.name} has its own model, so --{words[0].replace('_', '-')} does not apply. "
            "Change its values with --value, or name a model in its place."
        )
    parsing.warn_if_alone(args, "force", "out", "truth", "true_states", "states")
    with doing("Simulating"):
        simulation = simulate(**design_options.keywords(args), seed=args.seed)
    files, reading = _write(simulation, args)
    command = shell.command("fit", *_fit_words(simulation, args.out, reading)) if args.out else None
    if args.json:
        counts = {name: getattr(simulation.data, name) for name in ("animals", "occasions", "captures")}
        about = {"model": simulation.model.name, "seed": simulation.seed, "files": files, "command": command}
        output.print_json({**about, **counts, "truth": simulation.summary().to_dict()})
    elif not args.quiet:
        _print(simulation, files, command)


def _write(simulation: "Simulation", args: argparse.Namespace) -> tuple[dict[str, str], dict[str, Any]]:
    """Write every file or, if one is in the way, none. Returns them, and the options that read the data back."""
    from gibbscr.data.spreadsheet import protect
    from gibbscr.data.survey_writing import companions
    from gibbscr.data.writing import write_columns

    data = simulation.data
    files = {
        "histories": args.out,
        "truth": args.truth,
        "states": args.true_states or (None if data.states else args.states),
    }
    if args.out and data.time_covariates is not None and not args.covariates:
        files["covariates"] = f"{os.path.splitext(args.out)[0]}-covariates.csv"
    files = {role: file for role, file in files.items() if file is not None}
    if args.out and data.survey:
        beside = (name for names in companions(data.survey, args.out).values() for name in names)
        files |= {name: name for name in beside}
    require_all_free(list(files.values()), args.force, error=DataError)
    reading = data.to_csv(args.out, covariates=files.get("covariates"), force=True) if args.out else {}
    if args.truth:
        truth = simulation.summary()
        write_columns({"variable": map(protect, truth.index), "truth": truth.tolist()}, args.truth)
    if "states" in files:
        z = simulation.z.reshape(len(simulation.z), -1).astype("u1") if simulation.states is None else simulation.states
        rows = [*range(1, len(data.y) + 1), *[""] * (len(z) - len(data.y))]
        names = ["occupied"] if simulation.z.ndim == 1 else [f"z[{time}]" for time in data.times]
        texts = z.T.tolist() if simulation.states is None else [map(protect, column) for column in z.T]
        if simulation.centres is not None:
            names, texts = ["x", "y"], simulation.centres.round(3).T.tolist()
        write_columns({"row": rows, **dict(zip(names, texts, strict=True))}, files["states"])
    return files, reading | ({"covariates": args.covariates} if args.covariates else {})


def _fit_words(simulation: "Simulation", file: str, reading: dict[str, Any]) -> Iterator[str]:
    from inspect import signature

    from gibbscr.families.declarations import FAMILIES
    from gibbscr.simulation.scenario import options_of

    yield file
    family = FAMILIES[simulation.model.family]
    defaults = {name: own.default for name, own in signature(family).parameters.items()} | {
        "model": "cjs",
        "site": "site",
    }
    model = options_of(simulation.model)
    model = {name: value for name, value in model.items() if name not in ("covariates", "shared", "specific")}
    reading = {
        name: value for name, value in reading.items() if name not in ("zeros", "sites") and model.get(name) is None
    }
    for name, value in (model | reading).items():
        flag = "--" + {"priors": "prior"}.get(name, name).replace("_", "-")
        if value is None or value is False or value == defaults.get(name):
            continue
        if value is True:
            yield flag
        elif name in ("priors", "fix") or (name in ("traps", "mask") and isinstance(value, list)):
            yield from (word for text in value for word in (flag, text))
        elif name == "groups":
            yield from (word for key, levels in value.items() for word in (flag, f"{key}={_joined(levels)}"))
        else:
            yield from (flag, _joined(value))


def _joined(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={own}" for key, own in value.items())
    if not isinstance(value, list):
        return str(value)
    return ",".join(f'"{own}"' if "," in str(own) else str(own) for own in value)


def _print(simulation: "Simulation", files: dict[str, str], command: str | None) -> None:
    import numpy as np

    truth, variables = simulation.summary(), simulation._variables
    hidden = [
        name
        for name, value in simulation.truth.items()
        if np.size(value) > _MOST_SHOWN or variables[name].kind in ("ratio", "effect") or name == "nu"
    ]
    # Coefficients that are only the logits of a table would say everything twice.
    hidden += [
        f"beta.{name}"
        for name, value in simulation.truth.items()
        if f"beta.{name}" in simulation.truth.keys() - hidden
        and np.size(value) == np.size(simulation.truth[f"beta.{name}"])
    ]
    rows = [
        [str(label), number(value, 3 if value % 1 else 0)]
        for label, value in truth.to_dict().items()
        if str(label).partition("[")[0] not in hidden
    ]
    print(f"Simulated {simulation.data}\nModel {simulation.model.name}, seed {simulation.seed}\n")
    print(output.table(["", "truth"], rows))
    if hidden:
        print(f"\nNot shown: {', '.join(hidden)}. See them with --truth FILE or --json.")
    print(f"\nWrote {', '.join(files.values())}" if files else "\nNothing was written. Name a file with --out.")
    if command:
        print(f"Fit it with: {command}")
