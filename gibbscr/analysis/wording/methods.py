"""A paragraph for the methods section of a paper, with its references."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gibbscr.analysis.wording.bibliography import cite, full
from gibbscr.analysis.wording.display import Shown
from gibbscr.analysis.wording.meanings import capitalised, probability_words
from gibbscr.analysis.wording.names import formulas
from gibbscr.analysis.wording.spatial import SPATIAL_NAMES, spatial_columns, spatial_sentences
from gibbscr.analysis.wording.terms import Reading, series
from gibbscr.chains.convergence import ESS, RHAT, shown_rhat
from gibbscr.data.histories import Data
from gibbscr.errors import RunError
from gibbscr.families.declarations import FAMILIES
from gibbscr.families.literature.catalogue import RECIPES
from gibbscr.formulas.terms import read_formula
from gibbscr.sampling import Fit
from gibbscr.sampling.augmentation import sizes

if TYPE_CHECKING:
    from gibbscr.verification import Verification

_NAME = re.compile(r"[^\W\d][\w.]*")
_MOST_LEVELS = 6  # of a factor that are counted one by one
_MOST_PRIORS = 40
_PUBLISHED = {"Anderson": "Anderson", "Kery": "Kéry 2012", "Lahoz": "Lahoz-Monfort 2011", "Marriner": "Marriner 2024"}
_FORMS = ("Huggins 1989", "Pradel 2005", "Royle 2007")
_ODDS = {"move": "staying", "initial": "the first state"}
_EMIGRATION = {"markov": "Markovian", "random": "random", "none": "taken not to occur"}

Citation = Callable[..., str]
"""Gives " (Cormack 1964)" for such keys, and notes them for the list of references."""


@dataclass(frozen=True, repr=False)
class Methods(Shown):
    """What was done in a run. It prints as the paragraph, followed by the references."""

    text: str
    references: tuple[str, ...]
    warnings: tuple[str, ...]
    """The run's own, which the paragraph does not repeat."""

    def _parts(self) -> Iterator[str]:
        yield from (self.text, "References", *self.references)


def methods(fit: Fit, *, verification: "Verification | None" = None) -> Methods:
    """Describe a run for a paper: its data, model, priors, sampler and convergence, with the references.

    Parameters
    ----------
    fit
        What `sample` or `load` returns.
    verification
        What `verify` returned for this run. The paragraph then says that the run passed that check.

    Returns
    -------
    Methods
        With `text`, `references` and the run's `warnings`. `str` gives the first two together.

    Examples
    --------
    >>> import gibbscr as cr
    >>> fit = cr.sample(cr.CJS(), cr.simulate("dippers", seed=1).data, chains=2, draws=100, seed=1, progress=False)
    >>> cr.methods(fit).text[:48]
    'We analysed the capture histories of 294 animals'
    """
    if not isinstance(fit, Fit):
        raise RunError(f"methods takes what gibbscr.sample or gibbscr.load returns, not a {type(fit).__name__}.")
    if not fit.draws:
        raise RunError("This run has no draws yet. Finish it with `gibbscr resume` first.")
    cited: list[str] = []

    def citation(*keys: str) -> str:
        cited.extend(keys)
        return f" ({'; '.join(map(cite, keys))})" if keys else ""

    parts = [*_data(fit), *_model(fit, citation), *_priors(fit), *_sampler(fit, citation), _convergence(fit, citation)]
    if verification is not None:
        if not hasattr(verification, "sentence_on"):
            raise RunError(f"verification takes what gibbscr.verify returns, not a {type(verification).__name__}.")
        parts.append(verification.sentence_on(fit))
    return Methods(" ".join(parts), tuple(sorted(set(map(full, cited)))), fit.warnings)


def _data(fit: Fit) -> Iterator[str]:
    data, traits = fit.data, fit.program.traits
    if not isinstance(data, Data):
        return
    counted = data.freq * (data.y.any(axis=1) | traits.sites)
    unit, event = ("sites", "detection") if traits.sites else ("animals", "capture")
    event = "encounter" if data.recovered is not None else event
    numbered = list(data.times) == [str(k + 1) for k in range(len(data.times))]
    span = "" if numbered else f", from {data.times[0]} to {data.times[-1]}"
    occasions = "occasions"
    if data.effort.max() > 1:
        visits = int(data.effort.max(axis=0).sum())
        occasions = f"{'seasons' if traits.sites else 'primary periods'} with {visits:,} visits in all"
    studied = f"{counted.sum():,} {unit}"
    if traits.sites and data.community:
        species, sites = (len(factor.categories) for factor in data.community)
        studied = f"{species:,} species at {sites:,} sites"
    if "histories" in data.objections:  # each release stands for an animal, and each recapture for a loss
        yield f"We analysed an m-array of {counted.sum():,} releases over {len(data.times)} {occasions}{span}."
        return
    yield f"We analysed the {event} histories of {studied} over {len(data.times)} {occasions}{span}."
    if data.survey:
        yield from spatial_sentences(data.survey, fit.program)
    if "move" in fit:
        yield f"The states were {series(fit.coords('move').get('to', data.states))}."
    used = set(_NAME.findall(" ".join(formulas(fit.program).values())))
    # The equations speak of "the animal", which may also be the name of a column.
    used |= set(_NAME.findall(" ".join(fit.program.equations))) - {traits.unit}
    for name in (name for name in data.groups if name in used):
        counts = counted @ (data.covariates[name].to_numpy(str)[:, None] == np.array(list(data.groups[name]), str))
        if len(counts) <= _MOST_LEVELS:
            levels = (f"{count:,} {level}" for level, count in zip(data.groups[name], counts, strict=True))
            yield f"By {name}, they were {series(levels)}."
        else:
            yield f"The factor {name} had {len(counts):,} levels."
    if data.recovered is not None:
        yield f"Of these animals, {int(data.freq @ (data.recovered >= 0)):,} were found dead."
    if data.age and used & {"age", "Age"}:
        yield "An animal's age was its age at marking plus the time since then."
    if lost := int(data.freq @ data.lost):
        yield f"Losses on capture numbered {lost:,}."


def _model(fit: Fit, citation: Citation) -> Iterator[str]:
    program, options = fit.program, fit.program.declaration
    if not program.traits.declared:
        yield f"We fitted a model in the BUGS language{citation('Lunn 2000')}, with the priors that its code gives."
        return
    title, recipe = program.traits.title, RECIPES.get(fit.model.name)
    # A family's sources cover all its forms. These have sentences of their own, where they apply.
    sources = [own for own in FAMILIES[program.family].sources if full(own) not in map(full, _FORMS)]
    yield f"We fitted {'an' if title[0] in 'aeiou' else 'a'} {title} model{citation(*sources)}."
    if recipe:
        source = citation(*(key for start, key in _PUBLISHED.items() if recipe.source.startswith(start)))
        summary = re.sub(r"^as (\S+),", lambda base: f"{RECIPES[base[1]].summary},", recipe.summary)
        yield f"We used its published form{source}, that is, {summary}: {'; '.join(recipe.equations)}."
        if options.get("as_printed"):
            yield f"We kept it as its source prints it, so that {recipe.misprint}."
    else:
        yield from _formulas(fit)
    if "fidelity" in fit.names:
        yield f"Dead recoveries separated survival from permanent emigration{citation('Burnham 1993')}."
    if "assign" in fit.names:
        yield f"The state of an animal that was seen could be unknown{citation('Pradel 2005')}."
    if (classes := options.get("classes", 1)) > 1:
        yield f"Each animal belonged to one of {classes} hidden classes{citation('Pledger 2000')}."
    if emigration := options.get("emigration"):
        yield f"Temporary emigration was {_EMIGRATION[emigration]}."
    if "Huggins 1989" in FAMILIES[program.family].sources and not program.traits.augmented:
        yield f"The likelihood was conditional on capture{citation('Huggins 1989')}."
    if any(line.startswith("effect.") for line in program.equations):
        yield "Random effects were normally distributed."
    if fixed := options.get("fix"):
        yield f"We fixed {series(fixed)}."
    if program.traits.augmented:
        added = sizes(program)[1]
        each = " in each group" * (len(added) > 1) if np.ptp(added) == 0 else " in the groups"
        amounts = series(f"{own:,}" for own in (added if np.ptp(added) else added[:1]))
        yield f"We augmented the data with {amounts} all-zero histories{each}{citation('Royle 2007')}."


def _formulas(fit: Fit) -> Iterator[str]:
    """A sentence for the probabilities that are constant, and one for each of the others."""
    links = {
        name: link
        for link, name in re.findall(r"^(logit|probit|cloglog|log)\((\w+)", "\n".join(fit.program.equations), re.M)
    }
    constant, reading = [], _reading(fit)
    for keyword, formula in formulas(fit.program).items():
        name = {"recovery": "r", "density": "D"}.get(keyword, keyword)
        said = probability_words(fit, name)
        said += f" ({name})" * (said != name)
        if formula.replace(" ", "") == "~1":
            constant.append(said)
        else:
            scale = f", on the {links[name]} scale" if name in links else ""
            if name in _ODDS:
                scale = f", as log odds against {_ODDS[name]}"
            article = "the " * said.startswith(("probability", "share"))
            meaning = reading.predicate(read_formula(formula, keyword))
            yield f"{capitalised(article + said)} {meaning}, by the formula {formula.strip()}{scale}."
    if constant:
        yield f"{capitalised(series(constant))} {'were' if len(constant) > 1 else 'was'} constant."


def _reading(fit: Fit) -> Reading:
    data, columns = fit.data, {**fit.data.at_first, **fit.data.covariates}
    columns |= {} if data.time_covariates is None else dict(data.time_covariates.drop(columns="time").items())
    columns |= spatial_columns(data.survey) if data.survey else {}
    yours = {*columns, *data.varying, *data.visit_varying} - {data.age, "time", "id"}

    def is_factor(name: str) -> bool:
        column = name.removeprefix("first(").removesuffix(")") if name.startswith("first(") else name
        if column in yours or column != name:
            return column in data.levels or (column in columns and columns[column].dtype == "category")
        return name.lstrip(".")[:1].islower() and name not in data.members  # as time is, and Time is not

    age = "age" if data.age else "time since marking"
    names = {"age": age, "Age": age, "id": "site" if fit.program.traits.sites else "individual"}
    names |= SPATIAL_NAMES if data.survey else {}
    if data.secondary:
        names["time"] = "season" if fit.program.traits.sites else "primary period"
    return Reading(is_factor, names | {name: name for name in yours})


def _priors(fit: Fit) -> Iterator[str]:
    if fit.program.traits.declared and (priors := fit.program.priors):
        alike: dict[str, list[str]] = {}
        for line in priors[:_MOST_PRIORS]:
            name, _, prior = line.partition(" ~ ")
            alike.setdefault(prior.replace(", as a probability", ""), []).append(name)
        said = [f"for {series(names)}, {prior}" if prior else "; ".join(names) for prior, names in alike.items()]
        more = f"; and {len(priors) - _MOST_PRIORS} more" * (len(priors) > _MOST_PRIORS)
        yield f"The priors were: {'; '.join(said)}{more}."


def _sampler(fit: Fit, citation: Citation) -> Iterator[str]:
    settings, version, updates = fit.settings, fit._run.record.build["gibbscr"], " ".join(fit.updates)
    yield f"We sampled the posterior by Markov chain Monte Carlo, using gibbscr {version}."
    moves = ["Gibbs steps, given any latent states"] * bool(re.search("conjugate|slice", updates))
    tied = "not summed out:" in updates
    if tied:
        moves.append("Gibbs and Metropolis steps for the latent states that tie animals together")
    if "Hamiltonian" in updates:
        moves.append(
            f"Hamiltonian Monte Carlo{citation('Neal 2011')} and independence Metropolis steps"
            f"{citation('Tierney 1994')}, with any {'other ' * tied}latent states summed out exactly"
        )
    if moves:
        yield f"The sampler used {'; and '.join(moves)}. It was tuned during the burn-in only."
    chains = "one chain" if fit.chains == 1 else f"{fit.chains} chains"
    thinned = f", one from every {settings.thin:,} iterations" * (settings.thin > 1)
    total = f", or {fit.chains * fit.draws:,} in all" * (fit.chains > 1)
    yield (
        f"We ran {chains} (seed {settings.seed}), discarded a burn-in of {settings.burnin:,} iterations, and kept "
        f"{fit.draws:,} draws{' of each' * (fit.chains > 1)}{thinned}{total}."
    )


def _convergence(fit: Fit, citation: Citation) -> str:
    table = fit.summary(list(fit._judged))
    rhat, ess = table["rhat"].max(), table[["ess_bulk", "ess_tail"]].min().min()
    if np.isnan(rhat):
        return "Convergence could not be judged."
    found = (
        f"the largest rank-normalised split R-hat{citation('Vehtari 2021')} was {shown_rhat(rhat)}, and the smallest "
        f"effective sample size was {int(ess):,}"
    )
    if fit.converged:
        return f"The chains converged: {found}."
    return f"THE CHAINS HAD NOT CONVERGED: {found}, where we require below {RHAT} and at least {ESS:,}."
