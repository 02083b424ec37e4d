"""Published models: formula models with their sources' priors and names."""

from dataclasses import replace
from typing import Any

from gibbscr.data.histories import Data
from gibbscr.errors import ModelError
from gibbscr.families.cjs import CJS
from gibbscr.families.compiling.compiler import Binding, Specification
from gibbscr.families.declaring.parts import Augment, Fixes, Priors
from gibbscr.families.js import JS
from gibbscr.families.literature import synchrony
from gibbscr.families.literature.catalogue import RECIPES, Recipe
from gibbscr.families.model import Model
from gibbscr.families.occupancy import Occupancy
from gibbscr.formulas.fixes import read_fix
from gibbscr.formulas.terms import read_formula
from gibbscr.program import Output, Program

_FAMILIES: dict[str, Any] = {own.family: own for own in (CJS, JS, Occupancy)}


def published(
    name: str,
    *,
    augment: Augment = None,
    as_printed: bool = False,
    priors: Priors = None,
    fix: Fixes = None,
    **switches: Any,
) -> Model:
    """A published model, with the priors and the names of its source.

    Parameters
    ----------
    name : str
        One of those that `gibbscr models` lists.
    augment : int or dict, optional
        For a Jolly-Seber model, the number of all-zero histories. By default pilot runs choose it.
    as_printed : bool
        Keep the misprint of its source.
    priors, fix : str, list of str or dict, optional
        Priors by the source's names, such as "sigma=uniform(0, 3)", and fixed cells such as "p[time=2012]=0".
    **switches
        For the two synchrony models: `covariates` (True, False, names, or a dict from species to names), `shared`
        and `specific` (the common and the species' random effects), and `site` (a column's name).

    Returns
    -------
    Model

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.published("js-random-time", augment=300).family
    'js'
    """
    if not isinstance(name, str) or name not in RECIPES:
        raise ModelError(f"There is no published model {name!r}. On offer: {', '.join(RECIPES)}.")
    return _Published(name, augment, as_printed, priors, fix, switches)


class _Published(Model):
    def __init__(
        self, name: str, augment: Augment, as_printed: bool, priors: Priors, fix: Fixes, switches: dict[str, Any]
    ) -> None:
        recipe = RECIPES[name]
        family = _FAMILIES[recipe.family]
        self.name, self.family, self.traits, self._as_printed = name, family.family, family.traits, bool(as_printed)
        if as_printed and not recipe.misprint:
            others = " and ".join(key for key, own in RECIPES.items() if own.misprint)
            raise ModelError(f"{name} is fitted as its source prints it. Only {others} have an as-printed form.")
        for key in switches.keys() - recipe.switches.keys():
            cure = f"Its switches are {', '.join(recipe.switches)}." if recipe.switches else "For more, use formulas."
            raise ModelError(f"{name} has no option {key!r}. {cure}")
        self._switches = synchrony.vet_switches({**recipe.switches, **switches}) if recipe.switches else {}
        super().__init__(family, {"as_printed": self._as_printed, **self._switches}, priors, fix, augment)

    def __repr__(self) -> str:
        return super().__repr__().replace("_Published(", f"published({self.name!r}, ", 1)

    def _recipe(self, data: Data) -> Recipe:
        recipe = RECIPES[self.name]
        return synchrony.complete(recipe, self._switches, data) if recipe.switches else recipe

    def _specify(self, data: Data) -> Specification:
        recipe = self._recipe(data)
        formulas = {name: read_formula(text, name) for name, text in recipe.formulas.items()}
        used = {variable for formula in formulas.values() for variable in formula.variables}
        for column in ("species", "group", self._switches.get("site")):
            if column in used and column not in data.covariates and column not in data.conflicts:
                have = ", ".join(map(str, data.covariates)) or "none"
                raise ModelError(f"{self.name} needs a column {column!r} in the data. Their columns: {have}.")
        aliases = {name: general for name, (general, _) in recipe.priors.items()}
        for name, general in list(aliases.items()):
            if general.startswith("sd."):
                aliases[name.replace("sigma", "sigma2")] = general.replace("sd.", "var.", 1)
            elif general in ("phi", "p"):
                aliases[f"logit({name})"] = f"logit({general})"
        if self._switches:
            aliases |= {"sigma": "sd", "sigma2": "var"}
        defaults = tuple(f"{name}={distribution}" for name, (_, distribution) in recipe.priors.items())
        fixes = tuple(read_fix(text, self._family.fixable()) for text in recipe.misprinted_fix if self._as_printed)
        defaults += recipe.misprinted_priors if self._as_printed else ()
        family = _FAMILIES[self.family](**{"entry_form": recipe.entry_form} if self.traits.augmented else {})
        own = family._specify(data)
        own = replace(own, formulas=formulas, fixes=fixes + self._fixes, priors=self._priors)
        return replace(own, default_priors=defaults, aliases=aliases, bound=recipe.bound)

    def _finish(self, binding: Binding) -> Program:
        recipe, program = self._recipe(binding.study.data), binding.program
        general = {output.name: output for output in program.outputs}
        outputs = list(synchrony.coefficients(binding, self._switches)) if self._switches else []
        for name, origin in {**recipe.outputs, "mean.r": "r"}.items():
            *change, source = origin.split()
            if source in general:  # a probability that is fixed throughout has no outputs
                outputs.append(_changed(replace(general[source], name=name), *change))
        outputs += [output for output in program.outputs if output.function == "product"]
        own = ("logit(", "effect.", "beta.", "b ~", "gamma ~", "phi is reported", "psi is reported", "p is reported")
        process = [line for line in program.equations if not line.startswith((*own, "fixed:"))]
        equations = (*process, *recipe.equations, *(line for line in program.equations if line.startswith("fixed:")))
        if recipe.misprint and not self._as_printed:
            equations += (f"a misprint is corrected: in the source, {recipe.misprint}; --as-printed keeps it",)
        return replace(program, outputs=tuple(outputs), equations=equations, multistate=recipe.multistate)


def _changed(output: Output, change: str = "") -> Output:
    if change == "logit":
        return replace(output, function="identity", kind="effect" if output.dims else "coefficient")
    if change == "square":
        return replace(output, function="square")
    return replace(output, optional=True) if change == "optional" else output
