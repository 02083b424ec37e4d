"""The options that declare a model, from the declarations of the families."""

import warnings
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from itertools import product
from typing import TYPE_CHECKING, Any

from gibbscr.cli import data_options
from gibbscr.errors import GibbscrWarning, ModelError
from gibbscr.families.declarations import FAMILIES, declare
from gibbscr.families.declaring.parts import LINK, Setting
from gibbscr.families.literature.catalogue import RECIPES
from gibbscr.families.model import Model

if TYPE_CHECKING:
    from gibbscr.data import Data

_FORMULAS = {own.option: own for family in FAMILIES.values() for own in family.probabilities if own.meaning}
_SETTINGS = {own.name: own for family in FAMILIES.values() for own in (*family.settings, LINK)}
_TAKES = {
    name: (*family.keywords(), "link", *(own.name for own in family.settings)) for name, family in FAMILIES.items()
}


def add_arguments(parser: ArgumentParser, *, several: bool = False) -> None:
    """With `several`, a formula's option may be repeated: see `build_models`."""
    about = 'A formula is "~ 1" unless stated.' + " Repeat its option to fit every combination." * several
    add = parser.add_argument_group("model", about).add_argument
    names = f"cjs (default), {', '.join(list(FAMILIES)[1:])}, or one that `gibbscr models` lists"
    add("--model", default="cjs", metavar="NAME", help=names)
    for name, own in _FORMULAS.items():
        alone: dict[str, Any] = {"nargs": "?", "const": "~ 1"} if name in ("recovery", "fidelity") else {}
        add(f"--{name}", action="append" if several else _Once, metavar="FORMULA", help=own.meaning, **alone)
    for name, setting in _SETTINGS.items():
        add(f"--{name.replace('_', '-')}", help=setting.meaning, **_kind(setting))
    add("--prior", action="append", metavar="NAME=PRIOR", help='such as "sd.phi.time=uniform(0,3)"; may be repeated')
    add("--fix", action="append", metavar="CELLS=VALUE", help='such as "p[time=2012,2013]=0"; may be repeated')
    add("--as-printed", action="store_true", default=None, help="keep the misprint of a published model")
    add("--site", metavar="COL", help="the column of sites, for the synchrony models")


class _Once(Action):
    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: str | None = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            text = f"{option} was given more than once, and only the last, {values}, is used. To fit every formula and "
            warnings.warn(text + "rank the models, use `gibbscr select` with the same options.", GibbscrWarning, 2)
        setattr(namespace, self.dest, values)


def _kind(setting: Setting) -> dict[str, Any]:
    if setting.choices:
        return {"choices": setting.choices}
    if setting.read:
        return {"type": _explained(setting, setting.read), "metavar": setting.metavar}
    return {"action": "store_true", "default": None}


def _explained(setting: Setting, read: Callable[[str], Any]) -> Callable[[str], Any]:
    def checked(text: str) -> Any:
        try:
            return read(text)
        except ValueError:
            raise ArgumentTypeError(f"{text!r} is not a whole number. Give {setting.meaning}") from None

    return checked


def build_model(args: Namespace) -> Model:
    name = args.model
    options = (*_FORMULAS, *_SETTINGS, "as_printed", "site")
    given: dict[str, Any] = {key: getattr(args, key) for key in options if getattr(args, key, None) is not None}
    if name in RECIPES:
        recipe = RECIPES[name]
        takes: tuple[str, ...] = (
            "as_printed",
            *recipe.switches,
            *["augment"] * FAMILIES[recipe.family].traits.augmented,
        )
        cure = (
            f"A published model has its own formulas. `gibbscr models {name} --command` prints them, with its priors, "
            "as a command to edit."
        )
    elif name in _TAKES:
        takes, cure = _TAKES[name], ""
    else:
        raise ModelError(f"There is no model {name!r}. On offer: {', '.join([*_TAKES, *RECIPES])}.")
    if given.get("recovery") == "~ 1" and "recovery" not in takes and (name in RECIPES or FAMILIES[name].live_dead):
        del given["recovery"]  # it only says how to read the data
    for key in [key for key in given if key not in takes]:
        homes = [family for family, keys in _TAKES.items() if key in keys]
        if name not in RECIPES or RECIPES[name].family not in homes:
            cure = (
                f"It belongs to --model {' or '.join(homes)}."
                if homes
                else "See `gibbscr models` for those that take it."
            )
        raise ModelError(f"--{key.replace('_', '-')} does not apply to the model {name}. {cure}")
    return declare({"model": name, "priors": args.prior, "fix": args.fix, **given})


def build_models(args: Namespace) -> list[Model]:
    """A model for every combination of the formulas that were given."""
    given = {key: getattr(args, key) for key in _FORMULAS if getattr(args, key)}
    lists = [[own] if isinstance(own, str) else dict.fromkeys(own) for own in given.values()]
    return [build_model(Namespace(**vars(args) | dict(zip(given, own, strict=True)))) for own in product(*lists)]


def read_data(args: Namespace, model: Model) -> "Data":
    """The data file, read as this model needs it."""
    own = model.reading
    return data_options.read_data(args, **own | {"recovery": own["recovery"] or bool(args.recovery)})
