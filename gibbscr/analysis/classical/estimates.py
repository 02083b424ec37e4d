"""The table of maximum likelihood estimates, with standard errors by the delta method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from gibbscr.analysis.classical.estimable import Estimable, Linearised, Reported, strays
from gibbscr.analysis.classical.maximum import Maximum
from gibbscr.analysis.classical.spatial_sizes import sizes_of
from gibbscr.analysis.wording.display import element_names
from gibbscr.data import Data
from gibbscr.families.compiling.hidden.tables import CAUGHT, VARIANCE
from gibbscr.program import CellKind, Floats, Output, Program

BOUNDARY, CONFOUNDED, FIXED = "boundary", "not estimable", "fixed"
Z = 1.96
_EDGE = 1e-4  # a probability this near to 0 or 1, along a flat direction, is on the boundary
_ROUNDING = 1e-10  # a derivative below this is that of a constant


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """What the search for one model's maximum found."""

    name: str
    estimates: pd.DataFrame
    """`estimate`, `se`, and the 95% interval from `lower` to `upper`, which for a probability comes from its logit.

    `note` is "boundary" for an estimate at 0 or 1, and "not estimable" for one of many that fit equally well.
    Neither has a standard error.
    """
    minus2_log_likelihood: float
    n_parameters: int
    """The estimable ones, those on a boundary included."""
    sample_size: int
    """As MARK counts it: releases, captures, sites, or in a closed population the animals times the occasions."""
    c_hat: float
    warnings: tuple[str, ...]
    theta: Floats
    """The estimates of the parameters of `program`."""
    program: Program
    data: Data
    maximum: Maximum


def reported_by(program: Program) -> list[Reported]:
    reported: list[Reported] = [*program.outputs, *(program.circuit.quantities if program.circuit else ())]
    reported += sizes_of(program)
    return sorted(reported, key=lambda own: own.kind == "coefficient" and not program.has_spells)


def estimates_of(
    reported: Sequence[Reported], program: Program, top: Maximum, estimable: Estimable, c_hat: float
) -> pd.DataFrame:
    local = Linearised(program, top.theta)
    extras = {own.name: local(own)[0] for own in reported if own.name.startswith((CAUGHT, VARIANCE))}
    tables = [_table(own, local, top, estimable, c_hat, extras) for own in reported if not own.optional]
    return pd.concat(tables) if tables else pd.DataFrame(columns=["estimate", "se", "lower", "upper", "note"])


def _table(
    output: Reported, local: Linearised, top: Maximum, estimable: Estimable, c_hat: float, extras: Mapping[str, Floats]
) -> pd.DataFrame:
    """Intervals are symmetric on the logit of a probability, and the log of a rate or of the animals not caught."""
    linear = isinstance(output, Output) and output.function == "identity"
    probability = output.kind in ("probability", "entry")
    if isinstance(output, Output):
        probability = not linear and output.link != CellKind.LOG
    least = extras.get(CAUGHT + output.name, 0.0)
    value, slopes = local(output, np.asarray if linear else logit if probability else lambda x: np.log(x - least))
    above = value - least
    with np.errstate(all="ignore"):
        variance = np.maximum(((slopes @ top.covariance) * slopes).sum(axis=1), 0)
        se = np.sqrt(c_hat * (variance + np.nan_to_num(extras.get(VARIANCE + output.name, 0.0) / above**2)))
        # Survival over many intervals may be next to 0 at the test point, so it must be flat at the maximum too.
        fixed = np.abs(np.hstack([estimable.local(output)[1], local(output)[1]])).max(axis=1) < _ROUNDING
        loose = strays(slopes, top.flat) | ~slopes.any(axis=1)
        # A coefficient that is estimable, and yet lies along a flat direction, is on its way to infinity.
        # So may a population's size be, if no animal was caught twice; but then no value is worth showing.
        edge = loose & (np.minimum(value, 1 - value) < _EDGE if probability else linear | (above < 100 * _EDGE))
        note = np.select([fixed, ~estimable(output), edge, loose], [FIXED, CONFOUNDED, BOUNDARY, CONFOUNDED], "")
        se[note != ""] = np.nan
        if linear:
            ends = value + np.outer([-Z, Z], se)
        elif probability:
            ends = expit(logit(value) + np.outer([-Z, Z], se))
            se, value = se * value * (1 - value), np.where(note == BOUNDARY, value.round(), value)
        else:
            spread = se if isinstance(output, Output) else np.sqrt(np.log1p(se**2))  # an output's log is normal
            ends, se = least + above * np.exp(np.outer([-Z, Z], spread)), se * above
            value = np.where(note == BOUNDARY, least, value)
    columns = {"estimate": value, "se": se, "lower": ends[0], "upper": ends[1], "note": note}
    return pd.DataFrame(columns, pd.Index(element_names(output), name="variable"))[~np.isnan(value)]
