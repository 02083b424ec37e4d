"""Goodness of fit of the time-dependent Cormack-Jolly-Seber model, by the contingency tests of RELEASE and U-CARE.

Each test sums one table for each occasion (Burnham et al. 1987; Pradel 1993). A table's first row holds the
newly marked animals (tests 3) or those missed on the occasion (tests 2). Data with states get the tests of
transience and of memory for the multistate model (Pradel et al. 2003), with a table for each occasion and state.
"""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data import Data
from gibbscr.data.display import fixed_groups
from gibbscr.data.tallies import recaptures, split
from gibbscr.data.wording import listed
from gibbscr.errors import DataError, GibbscrWarning
from gibbscr.formatting import notebook

_COMPONENTS = ("3.SR", "3.SM", "2.CT", "2.CL")
_SUMS = {name: (name,) for name in _COMPONENTS} | {"2.C": ("2.CT", "2.CL"), "overall": _COMPONENTS}
_MULTISTATE = {"3G.SR": ("3G.SR",), "WBWA": ("WBWA",), "overall": ("3G.SR", "WBWA")}
_DIRECTED = ("3.SR", "3G.SR", "2.CT")
_LEAST_EXPECTED = 2
_LEVEL = 0.05
_MOST_GROUPS = 50

Counts = NDArray[np.float64]


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """Each table has `test`, `statistic`, `df` and `p_value`, which is NaN where the data allow no test."""

    tests: pd.DataFrame
    """A row for each group and test. `z` is positive for transience (3.SR) and for trap-shyness (2.CT)."""
    total: pd.DataFrame
    """The tests summed over the groups."""
    components: pd.DataFrame
    """A row for each contingency table that could be tested, with its `group`, `time` and `method`."""
    by: tuple[str, ...]
    """The columns that made the groups."""

    @property
    def c_hat(self) -> float:
        """The overall statistic over its degrees of freedom: about 1 if the model fits."""
        overall = self.total.iloc[-1]
        return float(overall["statistic"] / overall["df"]) if overall["df"] else np.nan

    @property
    def advice(self) -> tuple[str, ...]:
        """What the tests suggest, and the formula that handles it."""
        return tuple(_advice(self))

    def __repr__(self) -> str:
        table = self._table().to_string(index=False)
        return "\n\n".join([self._title(), table, *(textwrap.fill(text, 100) for text in self.advice)])

    def _repr_html_(self) -> str:
        advice = "".join(f"<p>{escape(text)}</p>" for text in self.advice)
        return notebook(f"<p><b>{escape(self._title())}</b></p>{self._table().to_html(index=False)}{advice}")

    def _title(self) -> str:
        groups = f" for each {':'.join(self.by)}" if self.by else ""
        if "WBWA" in self.total["test"].tolist():
            return f"Tests of transience (3G.SR) and memory (WBWA) for the time-dependent multistate model{groups}"
        return f"Goodness of fit of the time-dependent CJS model{groups} (2.C is the sum of 2.CT and 2.CL)"

    def _table(self) -> pd.DataFrame:
        several = self.tests["group"].nunique() > 1
        table = pd.concat([self.tests, self.total.assign(group="(total)")]) if several else self.tests.copy()
        for name, form in (("statistic", ".3f"), ("p_value", ".4f"), ("z", ".2f")):
            table[name] = ["" if np.isnan(value) else format(value, form) for value in table[name]]
        return table.replace({"p_value": {"0.0000": "<0.0001"}})


def gof(data: Data, *, by: str | Sequence[str] | None = None) -> GoodnessOfFit:
    """Tests 3.SR, 3.SM, 2.CT, 2.CL, 2.C and their sum, for each group; or with states, 3G.SR and WBWA.

    The tests use live captures alone, and in a robust design the primary periods.

    Parameters
    ----------
    data : Data
        From `read`.
    by : str or list of str, optional
        The columns that make the groups, and `[]` pools all animals. The default is the data's factors.

    Returns
    -------
    GoodnessOfFit

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.gof(cr.simulate("geese", seed=1).data).total["test"].tolist()
    ['3G.SR', 'WBWA', 'overall']
    """
    if not isinstance(data, Data):
        raise DataError("gof takes the data that gibbscr.read returns; read them first")
    if data.survey is not None:
        raise DataError("the tests are for open populations without detectors; fit the model, and use `gibbscr check`")
    if data.sites or (data.recovered is not None and (data.last == data.first).all()):
        raise DataError("the tests need live recaptures of marked animals; fit a model, and use `gibbscr check`")
    if data.occasions < 3:
        raise DataError(f"the tests need at least 3 occasions, and these data have {data.occasions}")
    by = default_groups(data) if by is None else by
    groups = split(data, by)
    if data.unknown is not None:
        raise DataError("the tests need every state to be known; fit the model, and use `gibbscr check`")
    rows, sums = [], _SUMS if data.state is None else _MULTISTATE
    for group, members in groups.items():
        _warn_of_uneven_effort(data, members)
        own = (data.y if data.state is None else data.state)[members], data.freq[members], data.lost[members]
        for test, time, table in (_tables if data.state is None else _tables_by_state)(*own):
            if result := _independence(_two_way(table) if test == "WBWA" else table):
                statistic, df, method, sign = result
                z = sign * np.sqrt(statistic) if test in _DIRECTED else np.nan
                rows.append((group, test, data.times[time], statistic, df, z, method))
    components = pd.DataFrame(rows, columns=["group", "test", "time", "statistic", "df", "z", "method"])
    components = components.astype({"statistic": float, "df": int, "z": float})
    parts = dict(list(components.groupby("group")))
    tests = [{"group": group, **row} for group in groups for row in _sums(parts.get(group, components[:0]), sums)]
    tables = map(_with_p_values, (pd.DataFrame(tests), pd.DataFrame(list(_sums(components, sums))), components))
    return GoodnessOfFit(next(tables), next(tables), next(tables), (by,) if isinstance(by, str) else tuple(by))


def default_groups(data: Data) -> list[str]:
    """Every factor that divides the animals, while the groups stay few enough to be tested."""
    chosen: list[str] = []
    count, left_out = 1, []
    for name, levels in sorted(fixed_groups(data).items(), key=lambda item: -len(item[1])):
        complete = sum(levels.values()) == data.animals
        finer = len(data.covariates[[*chosen, name]].drop_duplicates())
        if not complete or finer > min(_MOST_GROUPS, max(2, data.animals // 10)):
            left_out.append(name)
        elif finer > count:
            chosen, count = [*chosen, name], finer
    if left_out:
        warnings.warn(
            f"the tests pool the levels of {listed(left_out)}, which are too many or have missing values; "
            "--by chooses the groups",
            GibbscrWarning,
            stacklevel=3,
        )
    return chosen


def _warn_of_uneven_effort(data: Data, rows: NDArray[np.intp]) -> None:
    marked = (np.arange(data.occasions) > data.first[rows, None]) & (data.first[rows, None] >= 0)
    marked &= ~data.lost[rows, None] | (np.arange(data.occasions) <= data.last[rows, None])
    sought = data.effort[rows] > 0
    if ((marked & sought).any(axis=0) & (marked & ~sought).any(axis=0)).any():
        warnings.warn(
            "some animals could not be seen when others of their group could; the tests count each such . as a 0, "
            "which can make a model that fits seem to fail",
            GibbscrWarning,
            stacklevel=3,
        )


def _tables(
    y: NDArray[np.uint8], freq: NDArray[np.int64], lost: NDArray[np.bool_]
) -> Iterator[tuple[str, int, Counts]]:
    caught, occasions = y > 0, y.shape[1]
    first, following = caught.argmax(axis=1), recaptures(caught)

    def by_next_capture(time: int, *kinds: NDArray[np.bool_]) -> Counts:
        """A row for each kind of animal, and a column for each later occasion and for never."""
        counts = [np.bincount(following[kind, time], freq[kind], occasions + 1) for kind in kinds]
        return np.array(counts, np.float64)[:, time + 1 :]

    for time in range(1, occasions - 1):
        old, now = first < time, caught[:, time]
        released = now & ~(lost & (following[:, time] == occasions))
        fates = by_next_capture(time, released & ~old, released & old)
        yield "3.SR", time, np.column_stack([fates[:, -1], fates[:, :-1].sum(axis=1)])
        yield "3.SM", time, fates[:, :-1]
        alive = by_next_capture(time, old & ~now, now)[:, :-1]
        yield "2.CT", time, np.column_stack([alive[:, 0], alive[:, 1:].sum(axis=1)])
        yield "2.CL", time, alive[:, 1:]


def _tables_by_state(
    state: NDArray[np.uint8], freq: NDArray[np.int64], lost: NDArray[np.bool_]
) -> Iterator[tuple[str, int, Counts]]:
    """WBWA sets where an animal was before against where it is seen after, which a Markov chain makes independent."""
    occasions, size, each = state.shape[1], int(state.max()) + 1, np.arange(len(state))
    following, before = recaptures(state > 0), state[:, 0].astype(int)
    for time in range(1, occasions - 1):
        after = np.pad(state, ((0, 0), (0, 1)))[each, following[:, time]]
        for here in range(1, size):
            own = (state[:, time] == here) & ~(lost & (after == 0))
            table = np.bincount(before[own] * size + after[own], freq[own], size**2).reshape(size, size)
            fates = np.column_stack([table[:, 0], table[:, 1:].sum(axis=1)])
            yield "3G.SR", time, np.array([fates[0], fates[1:].sum(axis=0)])
            yield "WBWA", time, table[1:, 1:].astype(float)
        before = np.where(state[:, time] > 0, state[:, time], before)


def _two_way(table: Counts) -> Counts:
    """Without empty rows and columns, and with the two smallest pooled until the table can be tested."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    while min(table.shape) > 1 and max(table.shape) > 2 and _expected(table).min() < _LEAST_EXPECTED:
        # A row or column is as sparse as its mean count.
        least = [table.mean(axis=1 - axis).min() if table.shape[axis] > 2 else np.inf for axis in (0, 1)]
        table = table if least[0] < least[1] else table.T
        table = table[np.argsort(table.sum(axis=1), kind="stable")]
        table = np.vstack([table[:2].sum(axis=0), table[2:]])
    return table


def _expected(table: Counts) -> Counts:
    expected: Counts = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return expected


def _independence(table: Counts) -> tuple[float, int, str, float] | None:
    """The statistic, its df, its method and the sign of the first cell's excess. None if there is nothing to test."""
    from scipy.special import chdtri

    if len(table) < 2 or not table.sum(axis=1).all():
        return None
    while table.shape[1] > 2 and _expected(table).min() < _LEAST_EXPECTED:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
        if table[:, 0].sum() < table[:, -1].sum():
            table = table[:, ::-1]
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2:
        return None
    expected = _expected(table)
    sign = float(np.sign(table[0, 0] - expected[0, 0]))
    if expected.min() >= _LEAST_EXPECTED:
        return (
            float(((table - expected) ** 2 / expected).sum()),
            (len(table) - 1) * (table.shape[1] - 1),
            "Pearson",
            sign,
        )
    from scipy.stats import fisher_exact

    p_value = np.clip(fisher_exact(table.astype(np.int64)).pvalue, 1e-300, 1)
    return float(chdtri(1, p_value)), 1, "Fisher", sign


def _sums(components: pd.DataFrame, sums: dict[str, Any]) -> Iterator[dict[str, object]]:
    for test, parts in sums.items():
        chosen = components[components["test"].isin(parts)]
        z = chosen["z"].sum() / np.sqrt(len(chosen)) if test in _DIRECTED and len(chosen) else np.nan
        yield {"test": test, "statistic": chosen["statistic"].sum(), "df": chosen["df"].sum(), "z": z}


def _with_p_values(table: pd.DataFrame) -> pd.DataFrame:
    from scipy.special import chdtrc

    df = table["df"].to_numpy()
    table.insert(
        list(table.columns).index("df") + 1, "p_value", np.where(df > 0, chdtrc(df, table["statistic"]), np.nan)
    )
    return table


def _advice(result: GoodnessOfFit) -> Iterator[str]:
    from scipy.special import ndtr

    total = result.total.set_index("test")
    p_value, z = total["p_value"].to_dict(), total["z"].to_dict()
    if np.isnan(result.c_hat):
        yield "There are too few recaptures for any test, so the fit is unknown."
        return
    verdict = "rejects" if p_value["overall"] < _LEVEL else "does not reject"
    yield f"The overall test {verdict} the model at the 5% level. c-hat is {result.c_hat:.2f} (1 is ideal)."

    def directed(test: str) -> bool:
        return bool(2 * ndtr(-abs(z[test])) < _LEVEL)

    def where(test: str) -> str:
        failed = result.tests.loc[(result.tests["test"] == test) & (result.tests["p_value"] < _LEVEL), "group"]
        return f" (clearest in {listed(failed)})" if len(failed) and result.tests["group"].nunique() > 1 else ""

    first = "3.SR" if "3.SR" in z else "3G.SR"
    if directed(first) and z[first] > 0:
        yield (
            f"{first}{where(first)}: newly marked animals are seen again less often than others. This suggests "
            'transience, or a low survival of young. Give the first interval its own survival: --phi "~ I(Age == 0)".'
        )
    elif directed(first) or p_value[first] < _LEVEL:
        yield (
            f"{first}{where(first)}: newly marked animals and others differ in being seen again, but not in the steady "
            'way of transience. Survival may depend on the time since marking: try --phi "~ I(Age == 0) * time".'
        )
    if p_value.get("WBWA", 1) < _LEVEL:
        yield (
            f"WBWA{where('WBWA')}: where an animal goes next depends on where it was before. This suggests memory, or "
            "animals that differ in how they move. Try a covariate on move, or states that hold the last two sites."
        )
    if "2.CT" in z and (directed("2.CT") or p_value["2.CT"] < _LEVEL):
        way = (
            "less likely to be caught on the next (trap-shy)"
            if z["2.CT"] > 0
            else "more likely to be caught on the next (trap-happy)"
        )
        way = way if directed("2.CT") else "at times more and at times less likely to be caught on the next"
        yield (
            f"2.CT{where('2.CT')}: an animal caught on one occasion is {way}. This suggests trap dependence, which "
            'temporary emigration can mimic. Let capture depend on the occasion before: --p "~ trap".'
        )
    for test, finding in (
        ("3.SM", "new and old animals that are seen again differ in how soon"),
        ("2.CL", "the effect of a capture outlasts the next occasion"),
    ):
        if p_value.get(test, 1) < _LEVEL:
            yield (
                f"{test}{where(test)}: {finding}. This suggests that animals differ in how easily they are caught. "
                'Try a covariate on capture, or --p "~ (1|id)".'
            )
    if p_value["overall"] < _LEVEL:
        yield "Intervals from a model that leaves the cause out will be too narrow."
