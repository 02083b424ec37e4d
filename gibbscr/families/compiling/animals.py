"""Rows and strata: which animals are exchangeable, the augmentation, and where each stratum needs each probability."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import Augment
from gibbscr.formulas import limits
from gibbscr.formulas.columns import Column, Factor, Index, Mask, as_factor, distinct, missing, offer
from gibbscr.formulas.predictor import NEEDED, SPARE, WANTED
from gibbscr.formulas.variables import FormulaVariable, Frame, Incomplete, Points, Study, join
from gibbscr.program import Rows


class Animals:
    def __init__(
        self, study: Study, variables: Sequence[FormulaVariable], augment: Augment, size_by: Sequence[str] = ()
    ) -> None:
        self.study, data, traits = study, study.data, study.traits
        variables = [*map(study.variable, size_by), *variables]
        for name, scope, _ in variables[: len(size_by)]:
            if scope != "animal":
                raise ModelError(f"--size-by takes columns that divide the animals into groups, and {name} does not.")
        scopes = {variable.scope for variable in variables}
        self.keys = list(dict.fromkeys(key for variable in variables for key in variable.keys))
        kind, self.examples = distinct(self._of_rows(variables), len(data.freq), sort=True)
        self.seen = data.y.any(axis=1)
        self.groups: tuple[str, ...] = ()
        """The labels of the groups whose numbers are estimated: those of `size_by`, or of factors alone."""
        self.group_keys = self.keys if traits.augmented or not size_by else list(dict.fromkeys(size_by))
        population = np.zeros_like(kind)
        self.augment: Augment = None
        row, freq = np.arange(len(kind)), data.freq.astype(np.int64)
        if traits.augmented:
            population = self._grouped()
            added = self._augmentation(kind, augment)
            row, freq = np.append(row, self.examples[added > 0]), np.append(freq, added[added > 0])
        elif not traits.sites and not self.seen.all():
            raise ModelError(
                f"Animal {data.ids[np.argmin(self.seen)]} was never caught, and this model is for animals that were. "
                "Leave out the all-zero histories, or fit a Jolly-Seber model."
            )
        elif size_by or (not (traits.sites or "varying" in scopes) and all(map(self._is_factor, self.keys))):
            population = self._grouped()
        source = np.where(np.arange(len(row)) < len(kind), row, -1)
        self.ids: tuple[str, ...] = ()
        if "id" in scopes:
            cure = "Drop the terms with id" + (", or lower --augment." if traits.augmented else ".")
            limits.require(freq.sum(dtype=float), limits.OWN_EFFECTS, "animals with effects of their own", cure)
            self.ids = own_names(data.ids, source, freq)
            row, source, freq = np.repeat(row, freq), np.repeat(source, freq), np.ones(freq.sum(), np.int64)
        real = source >= 0
        y = np.zeros((len(row), study.steps), np.uint8)
        y[real, : study.occasions] = data.y[row[real]]
        first = np.argmax(y > 0, axis=1)
        pattern, efforts = self._efforts(kind)
        cohort = self._markings(scopes, first, row)
        # A loss on capture ends an animal's chances, also on the later visits of that primary period.
        cut = (
            (data.effort - data.exposure)[row] * real[:, None] if data.secondary else np.zeros((len(row), 0), np.uint8)
        )
        parts = [np.arange(len(row))] if self.ids else [kind[row], pattern[row], *cohort, *cut.T]
        stratum, leaders = distinct(parts, len(row), sort=True)
        cure = "Round the individual covariates, so that more animals are alike."
        limits.require(len(leaders) * study.steps, limits.POINTS, "strata times occasions", cure)
        self.row, self.group = row[leaders], kind[row[leaders]]
        self.kind = np.arange(len(leaders)) if self.ids else self.group
        self.effort = np.zeros((len(leaders), study.steps), np.int32)
        self.effort[:, : study.occasions] = efforts[pattern[self.row]]
        self.effort[:, : cut.shape[1]] -= cut[leaders]
        recovered = np.full(len(row), -1) if data.recovered is None else np.where(real, data.recovered[row], -1)
        lost = (data.lost[row] & real).astype(np.uint8)
        self.rows = Rows(y, freq, stratum.astype(np.int32), lost, recovered.astype(np.int32), source.astype(np.int32))
        self.first = self._least(first)
        self.source = row
        """For each row, that of the data whose covariates and effort it has."""
        self.start = first * traits.from_first_capture
        """For each row, the first occasion that is modelled."""
        whole_study = traits.conditioning == "release" and not cohort  # its survival is reported from the start
        self.begin = self._least(self.start) * (not whole_study)
        self.population = population[self.row]

    def _is_factor(self, key: str) -> bool:
        return isinstance(own := self.study.animal[key], Factor) and not missing(own).any()

    def _of_rows(self, variables: Sequence[FormulaVariable]) -> list[Column]:
        """What tells the rows of the data apart, for these variables."""
        study, varying = self.study, self.study.data.visit_varying | self.study.data.varying
        columns = [study.animal[key] for key in dict.fromkeys(key for own in variables for key in own.keys)]
        return columns + [part for v in dict.fromkeys(variables) if v.scope == "varying" for part in varying[v.name].T]

    def columns(self, variables: Sequence[FormulaVariable]) -> list[Column | Index]:
        """What tells the strata apart, for these variables."""
        scopes = {variable.scope for variable in variables}
        if "id" in scopes:
            return [np.arange(len(self.row))]
        of_rows = (column[self.row] for column in self._of_rows(variables))
        return [*of_rows, *self._markings(scopes, self.first, self.row)]

    def _markings(self, scopes: Collection[str], first: Index, row: Index) -> list[Column | Index]:
        """When, and how old, animals were marked, as far as variables of these scopes depend on it."""
        if "age" in scopes and self.study.data.age is not None:
            return [first, self.study.age_at_marking[row]]
        return [first] if "age" in scopes or "cohort" in scopes else []

    def visits_made(self) -> Mask:
        """(strata, occasions, visits) whether any animal of the stratum could be seen."""
        study, period = self.study, self.study.data.period
        some = np.zeros((len(self.row), len(period)), bool)
        rows, visits = np.nonzero(study.data.visit_effort[self.source])
        some[self.rows.stratum[rows], visits] = True
        made = np.zeros((len(self.row), study.occasions, study.most_visits), bool)
        made[:, period, np.arange(len(period)) - study.first_visit[period]] = some
        return made

    def _grouped(self) -> Index:
        """Name the groups, and return that of each row of the data."""
        study = self.study
        for key in self.group_keys:
            if (absent := missing(study.animal[key])).any():
                raise Incomplete(study, key, absent, "here it says which group an animal belongs to")
        factors = [as_factor(study.animal[key]) for key in self.group_keys]
        group, examples = distinct(factors, len(study.data.freq), sort=True)
        self.groups = tuple(":".join(f.levels[f.codes[row]] for f in factors) for row in examples)
        return group

    def frame(self, probability: str) -> Frame:
        return Frame(self.study, probability, self.row, self.first, self.ids)

    def _least(self, values: Index) -> Index:
        least = np.full(len(self.row), self.study.steps + 1)
        np.minimum.at(least, self.rows.stratum, values)
        return least

    def _augmentation(self, group: Index, augment: Augment) -> Index:
        """The all-zero histories to add to each group, beyond those in the data."""
        data = self.study.data
        caught, empty = (np.bincount(group, data.freq * mask).astype(np.int64) for mask in (self.seen, ~self.seen))
        if augment is None:
            wanted = np.where(empty > 0, empty, min(max(100, 2 * caught.max()), limits.AUGMENT))
        elif isinstance(augment, Mapping):
            if set(augment) != set(self.groups):
                groups = f"the groups are {offer(self.groups)}" if self.keys else "the model has no groups"
                raise ModelError(f"augment names {offer(augment)}, but {groups}. Name each group, or give one number.")
            wanted = np.array([augment[label] for label in self.groups])
        else:
            wanted = np.full(len(empty), augment)
        total = np.maximum(wanted, empty)
        if (wanted < empty).any() and not self.study.estimating:
            self.study.warn(
                f"The data already hold {empty.max():,} all-zero histories, which is more than --augment asks for. "
                "All of them are used."
            )
        self.augment = (
            int(total[0]) if (total == total[0]).all() else dict(zip(self.groups, total.tolist(), strict=True))
        )
        return total - empty

    def _efforts(self, kind: Index) -> tuple[Index, Index]:
        """The pattern of effort in each row of the data, and the patterns."""
        study, data = self.study, self.study.data
        effort = data.effort
        if (effort == effort[0]).all():
            return np.zeros(len(kind), int), effort[:1]
        if study.first_given:
            # Effort up to the first capture plays no part, so it must not split a stratum.
            most = np.zeros((len(self.examples), study.occasions), np.uint8)
            np.maximum.at(most, kind, effort)
            effort = np.where(np.arange(study.occasions) <= np.argmax(data.y > 0, axis=1)[:, None], most[kind], effort)
        elif study.traits.augmented and (odd := effort != effort[self.examples[kind]]).any():
            row, t = np.unravel_index(np.argmax(odd), odd.shape)
            raise ModelError(
                f"Animals {data.ids[self.examples[kind[row]]]} and {data.ids[row]} differ in whether they could be "
                f"seen at time {data.times[t]}. Dots must be the same for all animals of a group, as they are unknown "
                "for those never caught. Put the grouping column in a formula, or use "
                + ("a CJS model." if study.traits.dynamic else "--conditional.")
            )
        pattern, first = distinct(effort.T, len(kind))
        return pattern, effort[first]

    def need(self, probability: str) -> Index:
        """(strata, occasions) how far the probability matters, if there is effort; 0 before the first capture."""
        study, rows, own = self.study, self.rows, self.study.probabilities[probability]
        t = np.arange(study.span(probability).stop)
        need = np.full((len(self.row), len(t)), NEEDED, np.int8)
        if own.timing == "study":
            return need
        if study.traits.conditioning == "release":
            need[:] = SPARE
            at_risk, interval = np.nonzero(rows.y[:, : len(t)])
            need[rows.stratum[at_risk], interval] = NEEDED
        elif study.traits.from_first_capture:
            start, stop = (bound[self.source] for bound in study.window(probability))
            idle, later = start >= stop, study.span(probability).start
            start, stop = self._least(np.where(idle, study.steps, start)), -self._least(np.where(idle, 0, -stop))
            need[(t < start[:, None]) | (t >= stop[:, None])] = WANTED
            if own.timing == "interval" and not own.marked:
                unseen = np.cumsum(self.effort[:, :0:-1], axis=1)[:, ::-1] == 0
                need[unseen & (t >= study.data.searched)] = SPARE
            need[t < self.first[:, None] + later] = 0
        if own.marked:
            need[:, study.data.searched :] = 0
        return need

    def points(self, probability: str, *, trap: bool) -> tuple[Points, Index]:
        """Where a model of spells uses the probability, and how far it matters there."""
        study, need = self.study, self.need(probability)
        span = study.span(probability)
        t = np.arange(span.stop)
        if probability != "p":
            return _listed(need, 0)
        effort = self.effort[:, : span.stop]
        need[effort == 0] = 0
        if not trap:
            return _listed(need, 0)
        after = need * np.pad(effort[:, :-1] > 0, ((0, 0), (1, 0)))
        if study.first_given:
            need[t == self.first[:, None] + 1] = 0  # being marked counts as being caught
        (missed, one), (caught, other) = _listed(need, 0), _listed(after, 1)
        return join(missed, caught), np.append(one, other)


def _listed(need: Index, trap: int) -> tuple[Points, Index]:
    stratum, t = np.nonzero(need)
    return Points(stratum.astype(np.int32), t.astype(np.int32), np.full(len(t), trap, np.int8)), need[stratum, t]


def own_names(ids: Sequence[str] | np.ndarray, source: Index, freq: Index) -> tuple[str, ...]:
    names: list[str] = []
    for row, count in zip(source[source >= 0].tolist(), freq.tolist(), strict=False):
        names += [str(ids[row])] if count == 1 else [f"{ids[row]}#{k + 1}" for k in range(count)]
    names += [f"added#{k + 1}" for k in range(freq[source < 0].sum())]
    return tuple(names if len(set(names)) == len(names) else (f"{k + 1}:{name}" for k, name in enumerate(names)))
