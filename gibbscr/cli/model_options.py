"""The options that declare a model, from the declarations of the families."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gibbscr.cli import data_options, parsing
from gibbscr.errors import ModelError
from gibbscr.families.candidates import candidates, links_by_target
from gibbscr.families.declarations import FAMILIES, declare
from gibbscr.families.declaring.parts import LINK, Setting
from gibbscr.families.literature.catalogue import RECIPES
from gibbscr.families.model import Family, Model

if TYPE_CHECKING:
    from gibbscr.data import Data

_FORMULAS = {own.option: own for family in FAMILIES.values() for own in family.probabilities if own.meaning}
_SETTINGS = {own.name: own for family in FAMILIES.values() for own in (*family.settings, LINK)}
_TAKES = {
    name: (*family.keywords(), "link", *(own.name for own in family.settings)) for name, family in FAMILIES.items()
}


OPTIONS = (*_FORMULAS, *_SETTINGS, "as_printed", "site")
"""Those that only some models take."""


def add_arguments(parser: ArgumentParser, *, several: bool = False) -> None:
    """With `several`, an option may be repeated to make a set of models: see `build_models`."""
    about = 'A formula is "~ 1" unless stated.' + " Repeat options to fit every combination of them." * several
    add = parser.add_argument_group("model", about).add_argument
    action = parsing.Alternatives if several else parsing.OneModel
    names = f"cjs (default), {', '.join(list(FAMILIES)[1:])}, or one that `gibbscr models` lists"
    add("--model", action=action, default="cjs", metavar="NAME", help=names)
    for name, probability in _FORMULAS.items():
        alone: dict[str, Any] = {"nargs": "?", "const": "~ 1"} if name in ("recovery", "fidelity") else {}
        add(f"--{name}", action=action, metavar="FORMULA", help=probability.meaning, **alone)
    for name, setting in _SETTINGS.items():
        repeated = parsing.Joined if setting.is_list else parsing.Alternatives if setting is LINK else action
        details: dict[str, Any] = {"action": repeated} | _kind(setting)
        add(parsing.flag(name), help=setting.meaning, **details)
    add("--prior", action="append", metavar="NAME=PRIOR", help='such as "sd.phi.time=uniform(0,3)"; may be repeated')
    add("--fix", action="append", metavar="CELLS=VALUE", help='such as "p[time=2012,2013]=0"; may be repeated')
    add("--as-printed", action="store_true", default=None, help="keep the misprint of a published model")
    add("--site", action=action, metavar="COL", help="the column of sites, for the synchrony models")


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
            raise ArgumentTypeError(
                f"{text!r} is not a whole number, or one for each group. Give {setting.meaning}"
            ) from None

    return checked


def taken_by(name: str) -> tuple[str, ...]:
    """Those of OPTIONS that a family or a published model takes."""
    if name in RECIPES:
        recipe = RECIPES[name]
        return ("as_printed", *recipe.switches, *["augment"] * FAMILIES[recipe.family].traits.augmented)
    if name not in _TAKES:
        raise ModelError(f"There is no model {name!r}. On offer: {', '.join([*_TAKES, *RECIPES])}.")
    return _TAKES[name]


def build_model(args: Namespace) -> Model:
    declaration = _declaration(args, args.model)
    if isinstance(declaration.get("link"), list):
        groups = links_by_target(declaration["link"])
        for *_, last in (links for links in groups if len(links) > 1):
            parsing.warn(f"--link was given more than once, and only the last, {last}, is used.{parsing.OneModel.cure}")
        declaration["link"] = ",".join(links[-1] for links in groups)
    model = declare(declaration)
    _warn_of_idle_age(args, [model])
    return model


def _warn_of_idle_age(args: Namespace, models: list[Model]) -> None:
    used = {name.lstrip(".") for model in models for name in model._variables_used}
    if getattr(args, "age", None) and not used & {"age", "Age"}:
        example = 'as in --phi "~ cut(Age, c(0, 1, Inf), right = FALSE)"'
        parsing.warn(f"--age has no effect, since no formula or fix uses Age or age. Use one, {example}.")


def build_models(args: Namespace) -> list[Model]:
    """A model for every combination of the values that were given."""
    models = []
    for name in [args.model] if isinstance(args.model, str) else args.model:
        declaration = _declaration(args, name)
        alternatives = {key: declaration.pop(key) for key in OPTIONS if isinstance(declaration.get(key), list)}
        models += candidates(declaration, alternatives)
    _warn_of_idle_age(args, models)
    return models


def _declaration(args: Namespace, name: str) -> dict[str, Any]:
    """The options that were given, once the model is known to take them all."""
    given: dict[str, Any] = {key: getattr(args, key) for key in OPTIONS if getattr(args, key, None) is not None}
    takes = taken_by(name)
    only_reads_pairs = "recovery" not in takes and (name in RECIPES or FAMILIES[name].live_dead)
    if only_reads_pairs and given.get("recovery") in ("~ 1", ["~ 1"]):
        del given["recovery"]
    for key in (key for key in given if key not in takes):
        homes = [family for family, keys in _TAKES.items() if key in keys]
        if name in RECIPES and RECIPES[name].family in homes:
            cure = (
                f"A published model has its own formulas. `gibbscr models {name} --command` prints them, with its "
                "priors, as a command to edit."
            )
        elif homes:
            cure = f"It belongs to --model {' or '.join(homes)}."
        else:
            cure = "See `gibbscr models` for those that take it."
        raise ModelError(f"{parsing.flag(key)} does not apply to the model {name}. {cure}")
    return {"model": name, "priors": args.prior, "fix": args.fix, **given}


def read_data(args: Namespace, model: Model) -> "Data":
    """The data file, read as this model needs it."""
    needs = model.reading
    return data_options.read_data(args, **needs | {"recovery": needs["recovery"] or bool(args.recovery)})


def data_to_fit(args: Namespace, models: list[Model]) -> "Data":
    """The same, with a warning if none of the models has a use for a second table."""
    data = read_data(args, models[0])
    if not all(isinstance(model, Family) for model in models):  # a published model finds its covariates itself
        return data
    used = {name.casefold() for model in models for name in model._variables_used}
    by_time = () if data.time_covariates is None else data.time_covariates
    timed = [str(name) for name in by_time if name != "time" and name not in data.covariates]
    if timed and not used & {name.casefold() for name in timed}:
        parsing.warn(f"--covariates has no effect on the estimates, since no formula uses {', '.join(timed)}.")
    described = {str(name).casefold() for name in (*data.covariates, *data.varying, *data.visit_varying)}
    if args.join and not (data.sites or args.where or args.age or used & described):
        parsing.warn("--join has no effect on the estimates, since no formula uses a covariate of the animals.")
    return data
