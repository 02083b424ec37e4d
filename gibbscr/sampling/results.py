"""What the draws of a run say: their summary, the verdict on them, and the warnings."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr import files
from gibbscr.activity import doing
from gibbscr.chains import convergence
from gibbscr.chains.diagnostics import COLUMNS, Floats
from gibbscr.chains.intervals import Interval
from gibbscr.chains.record import Settings
from gibbscr.chains.store import ExtendedStore, Store
from gibbscr.chains.summary import labels, reported, summarise
from gibbscr.engine import Variable
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.sampling import abundance, augmentation, outdated, tables, unidentified
from gibbscr.sampling.derive import derive, statement
from gibbscr.sampling.draws import Draws
from gibbscr.sampling.fixed import hidden_cells

if TYPE_CHECKING:
    from gibbscr.families import Model

_CENTRED = 200  # draws of each chain behind a rough posterior median


class Results(Draws):
    """The part of a `Fit` that tables and pages show."""

    def __init__(self, store: Store, statistics: convergence.Tables | None = None) -> None:
        self._run = store
        self._store = store  # with the derived variables, once there are any
        self._tables = dict(statistics or {})
        self._interrupted = False  # whether a signal came while this Fit was being sampled

    @cached_property
    def model(self) -> "Model":
        from gibbscr.families import declare

        if not self.program.traits.declared:
            from gibbscr.bugs import BUGS

            return cast("Model", BUGS._declared(self.program.declaration))
        return declare(self.program.declaration)

    @property
    def settings(self) -> Settings:
        """The chains, burn-in, thinning, length, seed, latent form and monitored names."""
        return self._store.record.settings

    @property
    def command(self) -> str:
        """The command or call that repeats the run."""
        return self._store.record.command

    @property
    def updates(self) -> tuple[str, ...]:
        """Which update served which parameter."""
        return self._store.record.updates

    @property
    def augmentation(self) -> str:
        """The all-zero histories of a Jolly-Seber model, in a line. Empty for other families."""
        return augmentation.describe(self.program, self._store.record.augment_chosen)

    @property
    def path(self) -> Path | None:
        """The run file, or None if the draws are in memory."""
        return getattr(self._run, "path", None)

    @property
    def finished(self) -> bool:
        """False if the run was stopped before its end, or is still going."""
        return self._store.finished

    @property
    def theta(self) -> NDArray[np.float64]:
        """The draws of the sampler's own parameters: chain, draw, and the elements `program.stored`."""
        return self.read(self.program.theta_name)

    def summary(
        self,
        variables: str | Iterable[str] | None = None,
        *,
        level: float = 0.95,
        hdi: bool = False,
        derive: str | Iterable[str] = (),
        csv: files.Name | None = None,
        html: files.Name | None = None,
        force: bool = False,
    ) -> pd.DataFrame:
        """Means, quantiles and convergence statistics, a row for each element, the main parameters first.

        Parameters
        ----------
        variables
            Names such as `phi`, or parts such as `phi[1990]`. The default is all but the latent states.
        level
            The share of the posterior in the interval. 0.9 adds the columns `q5` and `q95`.
        hdi
            Add the shortest interval of that level, as `hdi_lower` and `hdi_upper`.
        derive
            Statements to pass to `derive` first.
        csv, html
            Files to write the table to, for a spreadsheet and for a word processor.
        force
            Replace those files if they exist.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import gibbscr as cr
        >>> fit = cr.sample(cr.CJS(), cr.simulate("dippers", seed=1).data, seed=1, progress=False)
        >>> fit.summary("phi", level=0.9)[["q5", "q95"]].round(1).to_numpy().tolist()
        [[0.5, 0.6]]
        """
        interval = Interval(level, bool(hdi))
        targets = files.all_free({"csv": csv, "html": html}, force, inputs={"the run": self.path})
        self.derive(*[derive] if isinstance(derive, str) else derive)
        if variables is None:
            variables = [variable.name for variable in reported(self._store.record.variables)]
        added = [column for column in interval.columns if column not in COLUMNS]
        index: list[str] = []
        rows = [np.empty((0, len(COLUMNS) + 2 * bool(added)))]
        for name in [variables] if isinstance(variables, str) else variables:
            variable, _, places = self._find(name)
            table, names = self._table(variable), labels(variable)
            # Outside ratios, an element that is never defined is a combination that does not occur.
            occurs = ~np.isnan(table[:, 0]) | (variable.kind == "ratio" or not self.draws)
            chosen = places[occurs[places]] if places.ndim else places.ravel()
            index += [names[row] for row in chosen]
            rows.append((np.hstack([table, interval.of(self._store, variable)]) if added else table)[chosen])
        summary = pd.DataFrame(np.vstack(rows), pd.Index(index, name="variable"), [*COLUMNS, *added])
        if "csv" in targets:
            files.write(targets["csv"], tables.for_a_spreadsheet(summary, interval, self.from_prior))
        if "html" in targets:
            hidden = hidden_cells(self.program, self.variables.values())
            marked = tables.starred(summary[~summary.index.isin(hidden)], self.from_prior)
            files.write(targets["html"], tables.for_a_paper(marked, interval, self.chains * self.draws, self.warnings))
        return summary

    def derive(self, *statements: str, **named: Any) -> Self:
        """Add variables that are computed from the others in each draw. Summaries, plots and exports then take them.

        They belong to this Fit alone: the run file does not change, and they have no say in the verdict.

        Parameters
        ----------
        *statements
            Such as `"life = -1/log(phi)"`, `"gap = phi[male] - phi[female]"` or `"five = prod(phi[1990:1994])"`.
        **named
            An expression for each new name, or an array whose first axes are chain and draw.

        Returns
        -------
        Fit
            This same fit.

        Examples
        --------
        >>> import gibbscr as cr
        >>> fit = cr.sample(cr.CJS(phi="~ sex"), cr.simulate("dippers", seed=1).data, seed=1, progress=False)
        >>> fit.derive("life = -1/log(phi)", better="phi[male] > phi[female]").summary("life").index.tolist()
        ['life[female]', 'life[male]']
        """
        definitions = [*map(statement, statements), *named.items()]
        for place, (name, source) in enumerate(definitions):
            replaces = any(name == earlier for earlier, _ in definitions[:place])
            if replaces and name not in str(source):
                warnings.warn(f"{name} is derived more than once, and only the last is kept.", GibbscrWarning, 2)
            if name in self._run.record.named or any(name in own.dims for own in self.variables.values()):
                raise RunError(f"This run already has {name}. Give the derived variable another name.")
            self._store = ExtendedStore.of(self._store, *derive(self, name, source))
            self._tables.pop(name, None)
        return self

    @property
    def derived(self) -> tuple[str, ...]:
        """The names that `derive` has added."""
        return tuple(name for name in self.variables if name not in self._run.record.named)

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.01 and every bulk and tail effective sample size is at least 1,000.

        The unknowns that are not monitored must have mixed too.
        """
        return self._judgement.converged

    @cached_property
    def verdict(self) -> str:
        """Whether the run has converged, in plain words."""
        return self._judgement.verdict

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason not to take the results as they stand."""
        unconverged = () if self.converged else (self.verdict,)
        notes = (*self._store.record.notes, *abundance.cautions(self._store))
        cautions = (*self.program.warnings, *unidentified.warning(self.from_prior))
        return tuple(dict.fromkeys((*self._outdated, *cautions, *notes, *unconverged)))

    @cached_property
    def _outdated(self) -> tuple[str, ...]:
        return outdated.faults(self)

    @cached_property
    def from_prior(self) -> tuple[str, ...]:
        """The estimates that the data do not identify, such as `phi[1986]`. Tables and plots mark them."""
        return unidentified.from_prior(self.program, self._store.record.named, self._centre)

    def _centre(self) -> Floats:
        """The posterior median of theta, with individual effects at 0."""
        theta = np.zeros(self.program.size)
        if self.draws:
            theta[self.program.stored] = np.median(self.read(self.program.theta_name, at_most=_CENTRED), axis=(0, 1))
        return theta

    @cached_property
    def _judgement(self) -> convergence.Judgement:
        return convergence.Judgement(self._run, self._judged)

    @property
    def _judged(self) -> convergence.Tables:
        return {variable.name: self._table(variable) for variable in reported(self._run.record.variables)}

    def _table(self, variable: Variable) -> Floats:
        if variable.name not in self._tables:
            with doing("Summarising the draws"):
                self._tables[variable.name] = summarise(self._store, variable)
        return self._tables[variable.name]
