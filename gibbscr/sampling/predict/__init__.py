"""A probability at new values of its variables, from the draws of a fit."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.histories import Data
from gibbscr.errors import ModelError
from gibbscr.families.compiling.compiler import Binding
from gibbscr.families.compiling.hidden.shares import Shares
from gibbscr.families.declarations import bind_again
from gibbscr.program import Floats, Program
from gibbscr.sampling.predict.formulas import FormulaCurve, SharesCurve
from gibbscr.sampling.predict.points import grid_of
from gibbscr.sampling.predict.tables import TableCurve, of_entry, of_quantity

Curve = FormulaCurve | TableCurve

_QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}
_SYNONYMS = {"recovery": "r", "b": "entry", "density": "D"}


def predict(
    program: Program,
    data: Data,
    theta: Floats,
    probability: str,
    /,
    new: Mapping[str, Any] | pd.DataFrame | None = None,
    **values: Any,
) -> pd.DataFrame:
    """The mean, sd, median and 95% interval of a probability. `theta` holds draws of `program.stored`.

    Lists of values are crossed with each other, and with the rows of `new` if that is a DataFrame. A factor that
    is left out takes each of its levels, and a covariate its mean. Random effects are zero unless their levels are
    given. A fixed cell holds at the points that are known to lie in it, and survival is per unit of time.
    """
    grid, prediction = curve_of(program, data, probability).at(grid_of(new, values))
    if theta.shape[-1:] != program.stored.shape or not theta.size:
        raise ModelError(f"Prediction takes draws of the {len(program.stored)} stored parameters.")
    result = np.empty((len(grid), 2 + len(_QUANTILES)))
    for places, draws in prediction.pieces(theta):
        quantiles = np.quantile(draws, list(_QUANTILES.values()), axis=0)
        result[places] = np.column_stack([draws.mean(axis=0), draws.std(axis=0, ddof=1), *quantiles])
    return pd.concat([grid, pd.DataFrame(result, columns=["mean", "sd", *_QUANTILES])], axis=1)


def curve_of(program: Program, data: Data, probability: str, *, estimating: bool = False) -> Curve:
    """One probability of a model, as a function of its variables and the parameters."""
    if not program.traits.declared:
        raise ModelError("Prediction needs a model with formulas. Write the curve out with `derive` instead.")
    on_offer = _on_offer(program, bind_again(program, data, estimating=estimating))
    name = _SYNONYMS.get(probability, probability) if isinstance(probability, str) else None
    if name not in on_offer:
        raise ModelError(f"There is no probability {probability!r} to predict. On offer: {', '.join(on_offer)}.")
    return on_offer[name]()


def _on_offer(program: Program, binding: Binding) -> dict[str, Callable[[], Curve]]:
    """How to make the curve of each of the family's probabilities."""
    sources = binding.hidden.sources if binding.hidden else {}
    tables = {quantity.name: quantity for quantity in program.circuit.quantities} if program.circuit else {}
    makers: dict[str, Callable[[], Curve]] = {}
    for name in binding.study.probabilities:
        predictor, source, table = binding.predictors.get(name), sources.get(name), "b" if name == "entry" else name
        has_formula = predictor is not None and predictor.active and name != "entry"
        if has_formula and isinstance(source, Shares):
            makers[name] = partial(SharesCurve, program, source)
        elif has_formula and predictor:
            fixes = [fix for fix in binding.fixes if fix.probability == name]
            makers[name] = partial(FormulaCurve, program, predictor, fixes)
        elif table in tables:
            makers[name] = partial(of_quantity, program, name, tables[table])
        elif binding.entry and not binding.hidden and name in ("entry", "psi"):
            makers[name] = partial(of_entry, program, name)
    return makers
