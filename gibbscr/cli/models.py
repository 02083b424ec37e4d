"""List the published models, or show one: its source, equations and priors."""

import csv
import json
import math
import re
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from gibbscr.cli import parsing
from gibbscr.errors import ModelError
from gibbscr.families.declarations import FAMILIES
from gibbscr.families.literature.catalogue import RECIPES, Recipe
from gibbscr.shell import command

_FAMILIES = {
    name: f"{family.summary}, with your own formulas: {', '.join(f'--{key}' for key in family.keywords())}"
    for name, family in FAMILIES.items()
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the model to show in full")
    form = parser.add_mutually_exclusive_group().add_argument
    form("--json", action="store_true", help="print JSON")
    form("--command", dest="as_command", action="store_true", help="print the formula command with its posterior")
    form("--bugs", action="store_true", help="print it as BUGS code, which `fit --model FILE` runs")
    add = parser.add_argument_group("for --command and --bugs").add_argument
    add("--as-printed", action="store_true", help="keep the misprint of its source")
    add("--covariates", metavar="FILE", help="the time covariates of the synchrony model")


def run(args: Namespace) -> None:
    name = args.name
    if name is not None and name not in RECIPES and name not in _FAMILIES:
        raise ModelError(f"There is no model {name!r}. On offer: {', '.join([*RECIPES, *_FAMILIES])}.")
    if args.as_command or args.bugs:
        print(_starting_point(args))
        return
    for option in ("as_printed", "covariates"):
        if getattr(args, option):
            parsing.warn(f"{parsing.flag(option)} has no effect without --command or --bugs.")
    facts = {key: _facts(recipe) for key, recipe in RECIPES.items()}
    facts |= {key: _family_facts(key) for key in FAMILIES}
    if args.json:
        print(json.dumps(facts if name is None else {"name": name, **facts[name]}, indent=2))
    elif name is None:
        for key, own in facts.items():
            print(f"{key:<25}{own['summary']}" + (f"\n{'':<25}  {own['source']}" if "source" in own else ""))
        print("\n`gibbscr models NAME` shows one in full, and `gibbscr fit DATA --model NAME` fits it.")
    else:
        print(f"{name}: {facts[name].pop('summary')}")
        for heading, value in facts[name].items():
            if value:
                lines = "".join(f"\n  {line}" for line in value) if isinstance(value, list) else f" {value}"
                print(f"{heading.replace('_', ' ').capitalize()}:{lines}")
        if name in RECIPES:
            print(f"\nTo change it, start from `gibbscr models {name} --command`, or from its --bugs.")


def _starting_point(args: Namespace) -> str:
    from gibbscr.families import published
    from gibbscr.families.literature.listings import listing

    if args.name not in RECIPES:
        raise ModelError(f"--command and --bugs take a published model. On offer: {', '.join(RECIPES)}.")
    recipe, covariates = RECIPES[args.name], []
    published(args.name, as_printed=args.as_printed)
    if args.covariates and not recipe.switches.get("covariates"):
        raise ModelError(f"{args.name} has no covariates. Leave out --covariates, and add them to what is printed.")
    if args.covariates:
        covariates = _covariates(args.covariates)
    elif recipe.switches.get("covariates"):
        _note("This is the model without covariates. For those in a file, add --covariates FILE.")
    if args.bugs:
        return listing(args.name, as_printed=args.as_printed, covariates=covariates).rstrip()
    if "entry" in recipe.formulas:
        _note("Add the --augment that you gave the published model, since the posterior can depend on it.")
    return command("fit", "DATA", *_options(recipe, args, covariates))


def _note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr)


def _covariates(path: str) -> list[str]:
    import pandas as pd

    try:
        names = list(pd.read_csv(path, sep=None, engine="python", nrows=0, encoding="utf-8-sig").columns)
    except (ValueError, csv.Error) as error:
        raise ModelError(f"Cannot read the header of {path}: {error}. Save it as CSV, in UTF-8.") from None
    names = [name.strip() for name in names if name.strip().lower() != "time"]
    if odd := [name for name in names if not re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name)]:
        raise ModelError(f"Name the covariate {odd[0]!r} with letters, digits, dots and underscores alone.")
    return names


def _options(recipe: Recipe, args: Namespace, covariates: list[str]) -> list[str]:
    """Every formula and prior is written out, since the defaults of formulas are not those of the sources."""
    formulas = dict(recipe.formulas)
    if recipe.switches:
        main, unit = ("psi", "site") if recipe.switches["site"] else ("phi", "time")
        slopes = "".join(f" + factor(species):scale({name})" for name in covariates)
        formulas[main] = f"~ 0 + factor(species){slopes} + (1|{unit}) + (1|gr(species:{unit}, by=species))"
        formulas["p"] = "~ factor(species)" if main == "psi" else "~ 0 + factor(species):time + factor(species):trap"
    words = ["--covariates", args.covariates] * bool(covariates) + ["--model", recipe.family]
    words += ["--entry-form", recipe.entry_form] * ("entry" in formulas)
    words += [word for name, formula in formulas.items() for word in (f"--{name}", formula)]
    # The last prior that matches applies, so those of all coefficients come before those of the intercepts.
    priors = sorted(recipe.priors.values(), key=lambda prior: "#" not in prior[0])
    rules = {name.split()[0]: distribution for name, distribution in priors}
    for name, _, distribution in (rule.partition("=") for rule in recipe.misprinted_priors * args.as_printed):
        rules[recipe.priors[name][0]] = distribution
    if math.isfinite(recipe.bound):
        _note(
            f"The published model also keeps each effect within +-{recipe.bound:g}, which matters if their sd nears 4."
        )
    words += [word for name, distribution in rules.items() for word in ("--prior", f"{name}={distribution}")]
    return words + [word for fix in recipe.misprinted_fix * args.as_printed for word in ("--fix", fix)]


def _family_facts(name: str) -> dict[str, Any]:
    family = FAMILIES[name]
    return {
        "family": name,
        "summary": _FAMILIES[name],
        "formulas": [f"--{own.option}: {own.meaning}" for own in family.probabilities if own.meaning],
        "options": [f"--{own.name.replace('_', '-')}: {own.meaning}" for own in family.settings],
        "references": ", ".join(family.sources),
    }


def _facts(recipe: Recipe) -> dict[str, Any]:
    return {
        "summary": recipe.summary,
        "source": recipe.source,
        "family": recipe.family,
        "equations": list(recipe.equations),
        "priors": [f"{name} ~ {distribution}" for name, (_, distribution) in recipe.priors.items()],
        "formulas": [f"{name} {text}" for name, text in recipe.formulas.items()],
        "as_printed": recipe.misprint,
    }
