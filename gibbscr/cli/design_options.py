"""The options that say what to simulate, for `simulate` and `study`."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from gibbscr.cli import data_options, model_options, output, parsing
from gibbscr.cli.run_options import count
from gibbscr.errors import DataError, ModelError

if TYPE_CHECKING:
    from gibbscr.families import Model

_LAYOUT = ("groups", "occasions", "covariates", "intervals", "secondary", "age")
_SPATIAL = ("traps", "detector", "mask", "buffer", "spacing")


def add_arguments(parser: argparse.ArgumentParser, states: str = "") -> None:
    """`states` says what else --states means to the command."""
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="a named design, or a model to give values to; leave it out for a list"
    )
    add = parser.add_argument_group("what is simulated", "These overrule a named design's own.").add_argument
    add("--value", action="append", type=_value, metavar="NAME=X", help='phi=0.7, "phi[male]=0.7" or phi=0.7,0.6,0.8')
    add("--animals", type=_animals, metavar="N", help="in each group; or male=90,female=70; or in CJS by occasion")
    add("--occasions", type=data_options.names, metavar="K", help="their number, or their labels, as in 1981:1987")
    add("--groups", action="append", metavar="NAME=A,B", help="a factor and its levels; repeat it for crossed factors")
    add("--covariates", metavar="FILE", help="time covariates: a table with a `time` column of occasion labels")
    add("--intervals", type=_numbers, metavar="1,1,2", help="time between occasions")
    add("--secondary", type=_numbers, metavar="5,5,5", help="secondary occasions in each period of a robust design")
    add("--age", metavar="COL", help="the factor of --groups, or the column of --like, that holds the age at marking")
    add("--like", metavar="DATA", help="copy the animals and effort of a run file, or of a data file")
    add("--states", metavar="A,B", help=f"the states of a multistate model{states}")
    add("--unknown", metavar="SYMBOL", help="the symbol for an animal seen in an unknown state")
    add("--loss", type=float, metavar="P", help="the chance that a caught animal is not released")
    model_options.add_arguments(parser)
    parser.set_defaults(model=None, reading=data_options.add_options(parser, "reading the data of --like"))


def model_words(args: argparse.Namespace) -> list[str]:
    """The model options that were given."""
    parser = argparse.ArgumentParser()
    model_options.add_arguments(parser)
    return [name for name in vars(parser.parse_args([])) if getattr(args, name) is not None]


def is_design(args: argparse.Namespace) -> bool:
    from gibbscr.simulation.designs import DESIGNS

    return args.name in DESIGNS


def has_states(args: argparse.Namespace) -> bool:
    return not is_design(args) and _own_model(args).reading["states"]


def print_designs(args: argparse.Namespace) -> None:
    from gibbscr.simulation.designs import DESIGNS

    for option in sorted(parsing.given(args)):
        parsing.warn(f"{parsing.flag(option)} has no effect without the name of a design or a model.")
    if args.json:
        output.print_json({"designs": {name: design.summary for name, design in DESIGNS.items()}})
        return
    print(output.table(["design", ""], ([name, design.summary] for name, design in DESIGNS.items()), left=2))
    print("\nOr name a model, as in: gibbscr simulate cjs --value phi=0.7 --value p=0.5 --animals 200 --occasions 6")


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `simulate`, but for the seed."""
    from gibbscr.simulation.designs import DESIGNS

    design = args.name if is_design(args) else _own_model(args)
    found = {"design": design, "values": _values(args), "animals": args.animals, "loss": args.loss}
    is_run = args.like is not None and args.like.endswith(".h5")
    spatial = {name: getattr(args, name) for name in _SPATIAL if args.like is None}
    for name in (
        name for name in args.reading if name not in spatial and getattr(args, name) and (is_run or args.like is None)
    ):
        raise DataError(f"--{name.replace('_', '-')} says how to read a data file. Name one with --like.")
    if is_design(args) and args.unknown is not None:
        raise ModelError("--unknown is for a model with states. Name the model multistate.")
    for name in (name for name in _LAYOUT if is_run and getattr(args, name)):
        raise DataError(f"--like copies the whole layout of its run, so leave out {parsing.flag(name)}.")
    if is_run:
        from gibbscr.sampling import load

        return found | {"like": load(args.like).data}
    if args.like is not None:
        reading = argparse.Namespace(**vars(args) | {"data": args.like, "states": None, "unknown": None})
        model = DESIGNS[design].model if isinstance(design, str) else design
        if model.reading["states"]:
            reading.states, reading.unknown = model._options["states"], model._options["unknown"]
        own = {"recovery": model.reading["recovery"] or args.recovery is not None, "keep_zeros": model.traits.sites}
        return found | {"like": data_options.read_data(reading, **model.reading | own)}
    found |= spatial | {name: getattr(args, name) for name in _LAYOUT} | {"groups": data_options._groups(args.groups)}
    if args.occasions and len(args.occasions) == 1 and re.fullmatch("[0-9]{1,9}", args.occasions[0]):
        found["occasions"] = int(args.occasions[0])
    return found


def _values(args: argparse.Namespace) -> dict[str, Any]:
    values = dict(args.value or ())
    for name, value in args.value or ():
        if value != values[name]:
            parsing.warn(f"--value gives {name} more than once, and only the last is used.")
    return values


def _own_model(args: argparse.Namespace) -> "Model":
    from gibbscr.families.declarations import FAMILIES, declare
    from gibbscr.families.literature.catalogue import RECIPES
    from gibbscr.simulation.designs import DESIGNS

    if args.name is not None and args.name not in (*FAMILIES, *RECIPES):
        raise ModelError(
            f"There is no design {args.name!r}. On offer: {', '.join(DESIGNS)}. "
            f"For your own values, name a model: {', '.join(FAMILIES)}, or one that `gibbscr models` lists."
        )
    if args.name and args.model and args.name != args.model:
        raise DataError(f"{args.name} and --model {args.model} both name the model. Leave out one of them.")
    model = model_options.build_model(argparse.Namespace(**{**vars(args), "model": args.name or args.model or "cjs"}))
    if model.reading["states"]:
        states = data_options.names(args.states) if args.states else None
        return declare({"model": model.name, **model._options, "states": states, "unknown": args.unknown})
    if args.unknown is not None:
        raise ModelError("--unknown is for a model with states. Name the model multistate.")
    return model


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor a list such as 1,1,2") from None


def _value(text: str) -> tuple[str, Any]:
    name, _, numbers = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not like phi=0.7")
    values = _numbers(numbers)
    return name, values if len(values) > 1 else values[0]


def _animals(text: str) -> Any:
    parts = [part.rpartition("=") for part in text.split(",")]
    counts = [count(part[2]) for part in parts]
    if "=" in text:
        if len({part[0].strip() for part in parts}) < len(parts):
            raise argparse.ArgumentTypeError(f"{text!r} names a group twice")
        return dict(zip((part[0].strip() for part in parts), counts, strict=True))
    return counts if len(counts) > 1 else counts[0]
