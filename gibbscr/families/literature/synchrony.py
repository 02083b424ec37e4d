"""The models of Lahoz-Monfort et al. (2011), whose formulas depend on the data's covariates and on some switches."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.errors import ModelError
from gibbscr.families.compiling.compiler import Binding
from gibbscr.families.literature.catalogue import Recipe
from gibbscr.formulas.columns import Factor, as_factor, offer
from gibbscr.formulas.effects import plain
from gibbscr.formulas.outputs import arrange, coefficient_rows
from gibbscr.formulas.variables import Study
from gibbscr.program import Output
from gibbscr.syntax import backtick, quote
from gibbscr.traits import SPELL_TRAITS


def vet_switches(switches: Mapping[str, Any]) -> dict[str, Any]:
    """The switches as JSON."""

    def listed(names: Any) -> list[str]:
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise ModelError("covariates is True, False, a list of names, or a dict from species to such lists.")
        return list(dict.fromkeys(names))

    covariates = switches["covariates"]
    if isinstance(covariates, Mapping):
        covariates = {str(species): listed(names) for species, names in covariates.items()}
    elif not isinstance(covariates, bool):
        covariates = listed(covariates)
    if not isinstance(switches["shared"], bool) or not isinstance(switches["specific"], bool):
        raise ModelError("shared and specific are True or False.")
    if not isinstance(switches["site"], str | None) or switches["site"] in ("species", "time", ""):
        raise ModelError("site is the name of a column of the data, other than species.")
    return {**switches, "covariates": covariates}


def complete(recipe: Recipe, switches: Mapping[str, Any], data: Data) -> Recipe:
    """The recipe with its formulas, and the names of the effects that are switched on."""
    study, site = Study(data, SPELL_TRAITS[recipe.family]), switches["site"]
    occupancy = recipe.family == "occupancy"
    if occupancy and not site:
        raise ModelError("occupancy-synchrony needs site, the name of the column that says which site a row is.")
    name, unit = ("psi", site) if occupancy else ("phi", "time")
    owners = ["species", site] if site and not occupancy else ["species"]
    population = ":".join(f"factor({backtick(owner)})" for owner in owners)
    terms, slopes = ["0", population], _covariates(switches["covariates"], study, site)
    for covariate, species in slopes.items():
        owner = population.replace("factor(species)", f"at(species, {', '.join(map(quote, species))})", bool(species))
        terms.append(f"{owner}:scale({backtick(covariate)})")

    parts: dict[str, tuple[str, list[str]]] = {"delta": ("delta", [])} if switches["shared"] else {}
    if switches["specific"] and len(owners) == 2:
        parts |= {"s": ("epsilon.s", owners[:1]), "site": ("epsilon.site", owners[1:]), "s.site": ("epsilon", owners)}
    elif switches["specific"]:
        parts["s"] = ("epsilon", owners)
    priors = {key: value for key, value in recipe.priors.items() if not key.startswith("sigma")}
    outputs, equations, sums = {name: name}, [], ["beta0", *["sum(beta[j] * x[j])"] * bool(slopes)]
    for part, (effect, by) in parts.items():
        group = ":".join(map(backtick, [*by, unit]))
        terms.append(f"(1|gr({group}, by={':'.join(map(backtick, by))}))" if by else f"(1|{group})")
        general = f"{name}.{plain(':'.join([*by, unit]))}"
        priors[f"sigma.{part}"] = (f"sd.{general}", recipe.priors["sigma.s"][1])
        outputs |= {effect: f"effect.{general}", f"sigma2.{part}": f"square sd.{general}"}
        if len(parts) > 1 and (part == "delta" or len(owners) == 2):
            outputs["ICC" if part == "delta" else f"share.{part}"] = f"share.{general}"
        sums.append(f"{effect}[{','.join([*by, unit])}]")
        equations.append(f"{sums[-1]} ~ normal(0, variance=sigma2.{part}{f'[{chr(44).join(by)}]' if by else ''})")
    each = ",".join(owners)
    equations.insert(0, f"logit({name}[{each},{unit}]) = {' + '.join(sums)}, with coefficients for each {each}")
    equations += [f"x = {', '.join(slopes)}, each standardised"] * bool(slopes)
    equations += [f"ICC[{each}] = sigma2.delta / (the sum of the variances)"] * ("ICC" in outputs)
    equations.append(recipe.equations[-1].replace("species", each))
    capture = "~ factor(species)" if occupancy else f"~ 0 + {population}:time + {population}:.trap"
    formulas = {name: "~ " + " + ".join(terms), "p": capture}
    return replace(recipe, formulas=formulas, priors=priors, outputs=outputs, equations=tuple(equations))


def _covariates(chosen: Any, study: Study, site: str | None) -> dict[str, list[str]]:
    """Each covariate, with the species that have it if not all do."""
    if study.traits.sites:
        known = [
            key for key, own in study.animal.items() if key not in ("species", site) and not isinstance(own, Factor)
        ]
    else:
        known = study.timed
    slopes: dict[str, list[str]] = {}
    if isinstance(chosen, Mapping):
        for species, covariates in chosen.items():
            for covariate in covariates:
                slopes.setdefault(covariate, []).append(species)
    else:
        slopes = {covariate: [] for covariate in (known if chosen is True else chosen or [])}
    for covariate in slopes:
        if covariate not in known:
            raise ModelError(f"There is no covariate {covariate!r}. On offer: {offer(known) or 'none'}.")
    return slopes


def coefficients(binding: Binding, switches: Mapping[str, Any]) -> Iterator[Output]:
    """beta0, beta and a by species, and p for an animal not caught on the occasion before."""
    study, dimensions = binding.study, binding.dimensions
    main = "psi" if study.traits.sites else "phi"
    owners = ["species", *([switches["site"]] if switches["site"] and main == "phi" else [])]
    covariates = tuple(_covariates(switches["covariates"], study, switches["site"]))
    for name, probability in (("beta0", main), ("beta", main), ("a", "p")):
        predictor = binding.predictors[probability]
        every = predictor.coefficients
        mine = [k for k, c in enumerate(every) if (c.base, bool(c.numbers)) == (name == "beta0", name == "beta")]
        if not mine:
            continue
        axes = []
        for owner in owners:
            levels = as_factor(study.animal[owner]).levels
            codes = np.array([levels.index(every[k].levels[owner]) for k in mine])
            axes.append((dimensions.name(owner, levels), Factor(codes, levels)))
        if name == "beta":
            codes = np.array([covariates.index(every[k].term[-1].names()[0]) for k in mine])
            axes.append((dimensions.name("covariate", covariates), Factor(codes, covariates)))
        yield arrange(name, axes, coefficient_rows(predictor).take(mine), "identity", "coefficient", probability)
    for p in binding.program.outputs:
        if p.name == "p" and main == "psi":
            yield p
        elif p.name == "p":
            index, weight, offset = p.index[::2].copy(), p.weight[::2].copy(), p.offset[::2].copy()  # trap is last
            yield replace(p, dims=p.dims[:-1], coords=p.coords[:-1], index=index, weight=weight, offset=offset)
