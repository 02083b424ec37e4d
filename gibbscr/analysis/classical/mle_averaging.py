"""Predictions from maximum likelihood fits, and their estimates averaged by Akaike weights.

The standard error of an average includes the differences between the models (Burnham and Anderson 2002).
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from gibbscr.analysis.classical.estimable import Computed, Estimable, Linearised
from gibbscr.analysis.classical.estimates import BOUNDARY, CONFOUNDED, FIXED, Fitted, Z, estimates_of, reported_by
from gibbscr.analysis.comparison.averaging import joined_elements, joined_points, shared_variables
from gibbscr.chains.summary import labels
from gibbscr.engine import Variable
from gibbscr.errors import ModelError
from gibbscr.families.compiling.hidden.tables import CAUGHT
from gibbscr.program import Floats
from gibbscr.program.kinds import CellKind
from gibbscr.sampling.predict import curve_of

_NEGLIGIBLE = 0.05  # the most weight that the models which cannot estimate a value may hold, if it is to be averaged


def predict(
    fits: Sequence[Fitted], weights: Floats, probability: str, new: Any, values: Mapping[str, Any]
) -> pd.DataFrame:
    """A probability at new values, from one fit or averaged over several."""
    curves = [curve_of(fit.program, fit.data, probability, estimating=True) for fit in fits]
    grid, predictions = joined_points(curves, probability, new, values)
    points, tables = tuple(map(str, range(len(grid)))), []
    is_rate = curves[0].is_rate
    for fit, prediction in zip(fits, predictions, strict=True):
        output = Computed("at", ("point",), (points,), "derived" if is_rate else "probability", prediction)
        table = estimates_of([output], fit.program, fit.maximum, Estimable(fit.program), fit.c_hat)
        tables.append(table.reindex([f"at[{point}]" for point in points]))
    scale = "log" if is_rate else "logit"
    table = tables[0] if len(fits) == 1 else _averaged(tables, weights, scale)
    return pd.concat([grid, table.reset_index(drop=True)], axis=1)


def average(fits: Sequence[Fitted], weights: Floats, variables: str | Iterable[str] | None) -> pd.DataFrame:
    """The probabilities and the numbers of animals, or the variables that are named."""
    offers = [
        [Variable(own.name, own.dims, own.coords, own.kind) for own in reported_by(fit.program) if not own.optional]
        for fit in fits
    ]
    found = [pd.DataFrame(columns=["estimate", "se", "lower", "upper", "note"])]
    for name, own in shared_variables(offers, variables).items():
        names, places = joined_elements(name, own, fits[0].data)
        tables = [
            fit.estimates.reindex(labels(variable)).iloc[at]
            for fit, variable, at in zip(fits, own, places, strict=True)
        ]
        scale = {"probability": "logit", "entry": "logit", "coefficient": "identity"}.get(own[0].kind, "log")
        if any(
            output.name == name and CellKind.LOG in getattr(output, "links", ()) for output in fits[0].program.outputs
        ):
            scale = "log"  # a rate, such as a density
        table = _averaged(tables, weights, scale, _caught(fits[0], own[0])[places[0]])
        found.append(table.set_axis(names)[table["note"].notna().to_numpy()])
    return pd.concat(found[1:] or found).rename_axis("variable")


def _caught(fit: Fitted, variable: Variable) -> Floats:
    """The animals that a count cannot be below, and otherwise zeros."""
    for own in reported_by(fit.program):
        if own.name == CAUGHT + variable.name:
            return Linearised(fit.program, fit.theta)(own)[0]
    return np.zeros(len(labels(variable)))


def _averaged(tables: Sequence[pd.DataFrame], weights: Floats, scale: str, least: Floats | float = 0.0) -> pd.DataFrame:
    """An estimate on a boundary counts with no error. The note is NaN for a value that some model does not have."""
    if not np.isfinite(weights).any():
        raise ModelError("These models have no AICc, and so no weights to average by.")
    values, errors, notes = (np.array([own[key] for own in tables]).T for key in ("estimate", "se", "note"))
    shares = np.nan_to_num(weights) * (notes != CONFOUNDED)
    known = shares.sum(axis=1) >= 1 - _NEGLIGIBLE
    with np.errstate(all="ignore"):
        shares /= np.where(known, shares.sum(axis=1), np.nan)[:, None]
        mean = (shares * values).sum(axis=1)
        se = np.sqrt((shares * (np.nan_to_num(errors) ** 2 + (values - mean[:, None]) ** 2)).sum(axis=1))
        fixed, edge = ((notes == note).all(axis=1) & (se < 1e-6) for note in (FIXED, BOUNDARY))
        se[fixed | edge] = np.nan
        sides = np.array([[-Z], [Z]])
        if scale == "logit":
            ends = expit(logit(mean) + sides * se / (mean * (1 - mean)))
        elif scale == "log":
            ends = least + (mean - least) * np.exp(sides * np.sqrt(np.log1p((se / (mean - least)) ** 2)))
        else:
            ends = mean + sides * se
    note = pd.Series(np.select([~known, fixed, edge], [CONFOUNDED, FIXED, BOUNDARY], ""))
    columns = {"estimate": mean, "se": se, "lower": ends[0], "upper": ends[1]}
    return pd.DataFrame(columns | {"note": note.mask(np.isnan(values).any(axis=1))})
