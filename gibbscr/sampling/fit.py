"""A run and what it says."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gibbscr.chains.disk import explained, locked, require_free_name, require_room, resolved
from gibbscr.errors import RunError
from gibbscr.sampling.display import as_html
from gibbscr.sampling.results import Results

_PREDICTED = 20_000  # the most draws behind a prediction


class Fit(Results):
    """The draws of a run, with its model, data and settings. Made by `sample`, `load` and `resume`.

    `fit["phi"]` is an array with the axes chain, draw, then the variable's own. Statistics are computed when they
    are first asked for. The draws of a run with a file stay there, so keep the file while the Fit is in use.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fit = cr.sample(cr.CJS(phi="~ sex"), data, chains=2, draws=100, seed=1, progress=False)
    >>> fit.names, fit["phi"].shape
    (('phi', 'p'), (2, 100, 2))
    """

    def predict(
        self,
        probability: str,
        /,
        new: Mapping[str, Any] | pd.DataFrame | None = None,
        *,
        draws: Any = False,
        **values: Any,
    ) -> Any:
        """A probability with its interval at new covariate values, as in `fit.predict("phi", mass=[20, 25])`.

        A factor that is left out takes each of its levels, and a covariate its mean.

        Parameters
        ----------
        probability
            The name of one of the model's probabilities, such as `phi`, `p` or `move`.
        new, **values
            Lists of values are crossed with each other, and with the rows of `new` if that is a DataFrame.
        draws
            Return every draw, in place of a table that summarises at most 20,000 of them.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
            A row for each point; or the draws, with the axes chain, draw and point, in the order of those rows.

        Examples
        --------
        >>> import gibbscr as cr
        >>> data = cr.simulate("dippers", seed=1).data
        >>> fit = cr.sample(cr.CJS(phi="~ Time"), data, chains=2, draws=100, seed=1, progress=False)
        >>> fit.predict("phi", Time=[0, 2, 4], draws=True).shape
        (2, 100, 3)
        """
        from gibbscr.sampling.predict import curve_of, predict
        from gibbscr.sampling.predict.points import grid_of

        if not self.draws:
            raise RunError("This run has no draws yet. Finish it with `resume` first.")
        if draws is True:
            _, prediction = curve_of(self.program, self.data, probability).at(grid_of(new, values))
            return prediction(self.theta)
        values |= {} if draws is False else {"draws": draws}  # a covariate of that name
        theta = self.read("theta", at_most=-(-_PREDICTED // self.chains))
        return predict(self.program, self.data, theta, probability, new, **values)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the run to a file that `load` opens and `resume` can go on with.

        Parameters
        ----------
        path
            The file.
        force
            Replace it if it exists.

        Examples
        --------
        >>> import gibbscr as cr
        >>> data = cr.simulate("dippers", seed=1).data
        >>> fit = cr.sample(cr.CJS(phi="~ sex"), data, chains=2, draws=100, seed=1, progress=False)
        >>> fit.save("dippers.h5")
        >>> cr.load("dippers.h5").draws
        100
        """
        from gibbscr.chains.writer import rewrite  # h5py is slow to import

        target, cure = resolved(path), "Choose a place with more room."
        require_free_name(target, force)
        with locked(target), explained(target, cure):
            require_room(target, self._run.record.size(self.draws), cure)
            rewrite(target, self._run, self.draws)

    def to_arviz(
        self, *, draws: int | None = None, log_likelihood: bool = True, predictive: bool = True, seed: int = 0
    ) -> Any:
        """The run for ArviZ, in memory.

        Parameters
        ----------
        draws
            Thin the chains evenly to about so many draws in all. The default keeps every one.
        log_likelihood
            Add each animal's log-likelihood, which `arviz.loo` and `arviz.compare` need.
        predictive
            Add replicates of the data, for ArviZ's predictive plots. In a long run, only some draws get one.
        seed
            For those replicates.

        Returns
        -------
        arviz.InferenceData, or from ArviZ 1.0 an xarray.DataTree

        Examples
        --------
        >>> import gibbscr as cr
        >>> fit = cr.sample(cr.CJS(), cr.simulate("dippers", seed=1).data, chains=2, draws=50, seed=1, progress=False)
        >>> fit.to_arviz().log_likelihood["y"].shape
        (2, 50, 294)
        """
        from gibbscr.sampling.inference_data import to_arviz

        return to_arviz(self, draws=draws, log_likelihood=log_likelihood, predictive=predictive, seed=seed)

    def __repr__(self) -> str:
        state = "" if self.finished else ", unfinished"
        place = f", in {self.path}" if self.path else ""
        return (
            f"<Fit of {self.model.name}: {self.chains} x {self.draws:,} draws of {', '.join(self.names)}{state}{place}>"
        )

    def _repr_html_(self) -> str:
        return as_html(self)
