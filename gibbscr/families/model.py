"""What every model has, and what a family declares. It imports nothing heavy until a model is made."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from gibbscr.errors import GibbscrWarning, ModelError
from gibbscr.families.declaring.parts import MOST_CLASSES, Augment, Fixes, Links, Priors, Setting, names, whole_number
from gibbscr.families.declaring.process import Process
from gibbscr.formulas import limits
from gibbscr.formulas.probability import Probability
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.compiler import Binding, Specification
    from gibbscr.families.compiling.hidden.tables import Tables
    from gibbscr.program import Program
    from gibbscr.program.circuit import Quantity


class Model:
    """A model without its data. Make one with a family, such as `CJS` or `Multistate`, or with `published`.

    Attributes
    ----------
    family, name : str
        The family's name on the command line, and that of the model, which differs if it is a published one.
    traits : Traits
        What the family is like.

    Examples
    --------
    >>> import gibbscr as cr
    >>> isinstance(cr.CJS(), cr.Model)
    True
    """

    family: str
    name: str
    traits: Traits

    def __init__(
        self, family: "type[Family]", options: Mapping[str, Any], priors: Priors, fix: Fixes, augment: Augment = None
    ) -> None:
        from gibbscr.formulas.fixes import read_fix
        from gibbscr.formulas.priors import read_rule, statements

        self._family = family
        self.augment = self._vet_augment(augment)
        self._priors, fixes = statements(priors, "priors"), statements(fix, "fix")
        for text in self._priors:
            read_rule(text)
        self._fixes = tuple(read_fix(text, family.fixable()) for text in fixes)
        self._options = {**options, "priors": list(self._priors), "fix": list(fixes)}

    @property
    def reading(self) -> dict[str, bool]:
        """What the readers must know: whether rows are sites, have states, or are live-dead pairs."""
        pairs = self._family.live_dead or any(self._options.get(key) for key in ("recovery", "fidelity"))
        zeros = self.traits.sites or (self.traits.augmented and self.name != self.family)  # as in the book's data
        return {"recovery": pairs, "states": self._family.has_states, "sites": self.traits.sites, "keep_zeros": zeros}

    @property
    def _variables_used(self) -> list[str]:
        """The variables in the formulas and fixed cells that the user gave."""
        return [name for fix in self._fixes for name in fix.variables]

    def compile(self, data: "Data", augment: Augment = None) -> "Program":
        """Bind the model to data.

        Parameters
        ----------
        data : Data
            From `read`.
        augment : int or dict, optional
            In place of the model's own.

        Returns
        -------
        Program
            The plain arrays that the sampler runs.

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.CJS().compile(cr.read(["110", "101"])).size
        2
        """
        return self.bind(data, augment).program

    def bind(self, data: "Data", augment: Augment = None, *, estimating: bool = False) -> "Binding":
        """As `compile`, with the predictors and the hidden Markov model from which more can be derived.

        `estimating` gives the program whose likelihood `mle` maximises, which has no priors and no augmentation.
        """
        from gibbscr.data.histories import Data
        from gibbscr.families.compiling.compiler import Binding

        if not isinstance(data, Data):
            raise ModelError(f"A model takes data from gibbscr.read, not a {type(data).__name__}.")
        if data.survey is not None:
            raise ModelError(f"The model {self.name} has no use for detectors. With --traps, use --model spatial.")
        data.require(states=self._family.has_states, sites=self.traits.sites, conditioning=self.traits.conditioning)
        data = self.prepare(complete([self], data))
        specification, augment = self._specify(data), self.augment if augment is None else self._vet_augment(augment)
        if estimating:
            specification = replace(specification, priors=(), estimating=True)
            if specification.traits.augmented and not (seen := data.y.any(axis=1)).all() and seen.any():
                data = data.take(seen)
        binding = Binding(specification, data, 0 if estimating else augment)
        declaration = {"model": self.name, **self._options}
        if binding.program.traits.augmented:
            declaration["augment"] = binding.animals.augment
        binding.program = replace(self._finish(binding), declaration=declaration)
        return binding

    def prepare(self, data: "Data") -> "Data":
        """The data as this model reads them."""
        return data

    def _specify(self, data: "Data") -> "Specification":
        raise NotImplementedError

    def _finish(self, binding: "Binding") -> "Program":
        return binding.program

    def _vet_augment(self, augment: Any) -> Augment:
        if augment is None:
            return None
        if not self.traits.augmented:
            raise ModelError(
                f"Only Jolly-Seber models and closed populations are augmented, and this {self.name} model is not. "
                "Leave out augment."
            )
        if isinstance(augment, Mapping):
            return {str(group): whole_number(count, "augment", 0, limits.AUGMENT) for group, count in augment.items()}
        return whole_number(augment, "augment", 0, limits.AUGMENT)

    def __repr__(self) -> str:
        options = {**self._options, "augment": self.augment}
        shown = [f"{key}={value!r}" for key, value in options.items() if value not in (None, [])]
        return f"{type(self).__name__}({', '.join(shown)})"


def complete(models: Iterable[Model], data: "Data") -> "Data":
    """With `drop_incomplete`, the data without the rows that any of these models cannot use, so that all share them."""
    if not getattr(data, "drop_incomplete", False):
        return data
    from gibbscr.formulas.variables import Incomplete

    kept, lacking, sizes = replace(data, drop_incomplete=False), dict[str, None](), False
    for model in (own for own in models if isinstance(own, Model)):
        sizes |= not (model.traits.from_first_capture or model.traits.sites)
        while True:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", GibbscrWarning)
                    model.compile(kept)
                break
            except Incomplete as fault:
                if len(fault.ids) == len(kept.ids):
                    raise ModelError(
                        f"{fault.name!r} is missing for every {model.traits.unit}. Leave it out."
                    ) from None
                gone, lacking[fault.name], unit = set(fault.ids.tolist()), None, model.traits.unit
                kept = kept.take([own not in gone for own in kept.ids.tolist()])
    if not lacking:
        return kept
    text = (
        f"Left out {data.animals - kept.animals:,} of the {data.animals:,} {unit}s, which lack a value of "
        f"{' or '.join(lacking)}." + " Estimates of population size leave them out too." * sizes
    )
    warnings.warn(text, GibbscrWarning, stacklevel=3)
    return replace(kept, notes=(*kept.notes, text), warnings=(*kept.warnings, text))


class Family(Model):
    """A family of models, declared by its probabilities, its `process` and its `report`.

    The compiler, the command line, simulation and the export all work from this declaration.
    """

    probabilities: ClassVar[tuple[Probability, ...]]
    settings: ClassVar[tuple[Setting, ...]] = ()
    summary: ClassVar[str]
    sources: ClassVar[tuple[str, ...]]  # as docs/references.md has them
    has_states: ClassVar[bool] = False  # the histories tell states apart
    live_dead: ClassVar[bool] = False  # the histories are always live-dead pairs

    def __init__(
        self, link: Links, priors: Priors, fix: Fixes, augment: Augment = None, classes: int = 1, **options: Any
    ) -> None:
        """`options` are the formulas and the settings. A probability's formula may be None if that is its default."""
        from inspect import signature

        from gibbscr.formulas.links import LINKS, LOGIT, read_links
        from gibbscr.formulas.terms import read_formula

        self.name, self.classes = self.family, whole_number(classes, "classes", 1, MOST_CLASSES)
        for setting in self.settings:
            if setting.choices and options[setting.name] not in setting.choices:
                choices = " or ".join(f'"{choice}"' for choice in setting.choices)
                raise ModelError(f"{setting.name} is {choices}, not {options[setting.name]!r}.")
        links = read_links(link, self.linkable())
        size_by = names(options.pop("size_by", None), "size_by")
        newer = {"classes": self.classes if classes > 1 else None, "link": links, "size_by": size_by}
        super().__init__(type(self), options | {key: own for key, own in newer.items() if own}, priors, fix, augment)
        defaults, self._formulas = signature(type(self)).parameters, {}
        self._links = {own.name: LINKS[links[own.option]] for own in self.probabilities if own.option in links}
        for own in self.probabilities:
            if own.option in options and (options[own.option], defaults[own.option].default) != (None, None):
                self._formulas[own.name] = read_formula(options[own.option], own.option)
                if own.log_scale and self._formulas[own.name].link != LOGIT:
                    raise ModelError(f"The formula for {own.option} is on the log scale, and takes no other link.")

    @property
    def _variables_used(self) -> list[str]:
        return [*super()._variables_used, *(name for formula in self._formulas.values() for name in formula.variables)]

    @classmethod
    def linkable(cls) -> list[str]:
        """The keywords of the formulas that take a link."""
        return [kind.option for kind in cls.probabilities if kind.meaning and not kind.log_scale]

    @classmethod
    def keywords(cls) -> tuple[str, ...]:
        """Those of its formulas."""
        return tuple(own.option for own in cls.probabilities if own.meaning)

    @classmethod
    def reduced(cls, declaration: Mapping[str, Any], *, among_mixtures: bool) -> dict[str, Any] | None:
        """One combination of a set, without the options that it has no use for; None if there is no such model."""
        from gibbscr.formulas.fixes import read_fix
        from gibbscr.formulas.priors import statements
        from gibbscr.formulas.terms import read_formula

        if not among_mixtures:
            return dict(declaration)
        parts = [read_formula(declaration[key], key) for key in cls.keywords() if declaration.get(key) is not None]
        fixes = [read_fix(text, cls.fixable()) for text in statements(declaration.get("fix"), "fix")]
        if not any("class" in part.variables for part in parts) and not any("class" in f.variables for f in fixes):
            return {**declaration, "classes": 1}
        return None if declaration.get("classes", 1) == 1 else dict(declaration)

    @classmethod
    def fixable(cls) -> dict[str, Probability]:
        return {own.name: own for own in cls.probabilities if own.meaning or own.shares}

    def process(self, data: "Data") -> Process:
        """The hidden Markov model for these data."""
        raise NotImplementedError

    def report(self, tables: "Tables") -> "Iterable[Quantity]":
        """What it reports besides its probabilities and their coefficients."""
        return ()

    def has_spells(self) -> bool:
        """Whether each life is one spell, so that the faster spell kernels can run it."""
        return False

    def _specify(self, data: "Data") -> "Specification":
        from gibbscr.families.compiling.compiler import Specification

        return Specification(
            self, self.traits, self.process(data), self._formulas, self._fixes, self._priors, self._links
        )
