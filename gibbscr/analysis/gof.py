"""Goodness of fit of the time-dependent Cormack-Jolly-Seber model, by the contingency tests of RELEASE and U-CARE.

Each test sums one table for each occasion (Burnham et al. 1987; Pradel 1993). A table's first row holds the
newly marked animals (tests 3) or those missed on the occasion (tests 2).
"""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data import Data
from gibbscr.data.tallies import recaptures, split
from gibbscr.data.wording import listed
from gibbscr.errors import DataError, GibbscrWarning
from gibbscr.formatting import notebook

_COMPONENTS = ("3.SR", "3.SM", "2.CT", "2.CL")
_SUMS = {name: (name,) for name in _COMPONENTS} | {"2.C": ("2.CT", "2.CL"), "overall": _COMPONENTS}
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
        return f"Goodness of fit of the time-dependent CJS model{groups} (2.C is the sum of 2.CT and 2.CL)"

    def _table(self) -> pd.DataFrame:
        several = self.tests["group"].nunique() > 1
        table = pd.concat([self.tests, self.total.assign(group="(total)")]) if several else self.tests.copy()
        for name, form in (("statistic", ".3f"), ("p_value", ".4f"), ("z", ".2f")):
            table[name] = ["" if np.isnan(value) else format(value, form) for value in table[name]]
        return table.replace({"p_value": {"0.0000": "<0.0001"}})


def gof(data: Data, *, by: str | Sequence[str] | None = None) -> GoodnessOfFit:
    """Tests 3.SR, 3.SM, 2.CT, 2.CL, 2.C and their sum, for each group.

    `by` names the columns that make the groups, and `[]` pools all animals. The default is the data's factors.
    The tests use live captures alone, and in a robust design the primary periods.
    """
    if not isinstance(data, Data):
        raise DataError("gof takes the data that gibbscr.read returns; read them first")
    if data.occasions < 3:
        raise DataError(f"the tests need at least 3 occasions, and these data have {data.occasions}")
    by = default_groups(data) if by is None else by
    groups = split(data, by)
    rows = []
    for group, members in groups.items():
        _warn_of_uneven_effort(data, members)
        for test, time, table in _tables(data.y[members] > 0, data.freq[members], data.lost[members]):
            if result := _independence(table):
                statistic, df, method, sign = result
                z = sign * np.sqrt(statistic) if test in ("3.SR", "2.CT") else np.nan
                rows.append((group, test, data.times[time], statistic, df, z, method))
    components = pd.DataFrame(rows, columns=["group", "test", "time", "statistic", "df", "z", "method"])
    components = components.astype({"statistic": float, "df": int, "z": float})
    parts = dict(list(components.groupby("group")))
    tests = [{"group": group, **row} for group in groups for row in _sums(parts.get(group, components[:0]))]
    tables = map(_with_p_values, (pd.DataFrame(tests), pd.DataFrame(list(_sums(components))), components))
    return GoodnessOfFit(next(tables), next(tables), next(tables), (by,) if isinstance(by, str) else tuple(by))


def default_groups(data: Data) -> list[str]:
    """Every factor that divides the animals, while the groups stay few enough to be tested."""
    chosen: list[str] = []
    count, left_out = 1, []
    for name, levels in sorted(data.groups.items(), key=lambda item: -len(item[1])):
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
    caught: NDArray[np.bool_], freq: NDArray[np.int64], lost: NDArray[np.bool_]
) -> Iterator[tuple[str, int, Counts]]:
    occasions = caught.shape[1]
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


def _expected(table: Counts) -> Counts:
    expected: Counts = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return expected


def _independence(table: Counts) -> tuple[float, int, str, float] | None:
    """The statistic, its df, its method and the sign of the first cell's excess. None if there is nothing to test."""
    from scipy.special import chdtri

    if not table.sum(axis=1).all():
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
        return float(((table - expected) ** 2 / expected).sum()), table.shape[1] - 1, "Pearson", sign
    from scipy.stats import fisher_exact

    p_value = np.clip(fisher_exact(table.astype(np.int64)).pvalue, 1e-300, 1)
    return float(chdtri(1, p_value)), 1, "Fisher", sign


def _sums(components: pd.DataFrame) -> Iterator[dict[str, object]]:
    for test, parts in _SUMS.items():
        chosen = components[components["test"].isin(parts)]
        z = chosen["z"].sum() / np.sqrt(len(chosen)) if test in ("3.SR", "2.CT") and len(chosen) else np.nan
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

    if directed("3.SR") and z["3.SR"] > 0:
        yield (
            f"3.SR{where('3.SR')}: newly marked animals are seen again less often than others. This suggests "
            'transience, or a low survival of young. Give the first interval its own survival: --phi "~ I(Age == 0)".'
        )
    elif directed("3.SR") or p_value["3.SR"] < _LEVEL:
        yield (
            f"3.SR{where('3.SR')}: newly marked animals and others differ in being seen again, but not in the steady "
            'way of transience. Survival may depend on the time since marking: try --phi "~ I(Age == 0) * time".'
        )
    if directed("2.CT") or p_value["2.CT"] < _LEVEL:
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
        if p_value[test] < _LEVEL:
            yield (
                f"{test}{where(test)}: {finding}. This suggests that animals differ in how easily they are caught. "
                'Try a covariate on capture, or --p "~ (1|id)".'
            )
    if p_value["overall"] < _LEVEL:
        yield "Intervals from a model that leaves the cause out will be too narrow."
