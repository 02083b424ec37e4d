"""Whether the data bound an estimate of abundance, or the augmentation, a prior's bound or chance alone does."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gibbscr.chains.diagnostics import Floats
from gibbscr.chains.record import NamedArrays
from gibbscr.chains.store import Store
from gibbscr.chains.summary import labels, reported
from gibbscr.engine import Variable
from gibbscr.program import Program, Role
from gibbscr.sampling import augmentation
from gibbscr.sampling.augmentation import NEAR, OFTEN

_MOST_DRAWS = 10_000  # of each chain, which show a tail well enough
_FEWEST_DRAWS = 1000  # of all chains, below which a tail cannot be judged
_MOST_ELEMENTS = 100  # a larger variable is one of sites or animals, and no population's size
_NAMES = re.compile(r"(N|D)([._A-Z0-9].*|super|hat|tot.*|pop.*)?|.*(abund|density|popsize).*")  # in BUGS code
_FEWEST_ADDED = 10  # rows at the end of an array that are taken for an augmentation
_OFTEN_IN_CODE = 0.01  # the share of draws at a ceiling that is warned of, where the code's author has chosen it
_IQR_SDS = 1.35  # the interquartile range of a normal distribution

# A tail that falls as a power has an index, which is 1 or more if it has no mean and 1/2 or more if it has no sd.
# Measured from the median over the top tenth of the draws, a normal tail shows 0.25 and an exponential one 0.4.
_HEAVY = 0.56
_TAIL_SHARES = (0.1, 0.01)
_FEWEST_IN_TAIL = 40
_LEAST_EXCESS = 5  # animals above the median at which the tail must begin, or whole numbers make it look heavy
_INFLATED = 2  # the sd over that of a normal with the same quartiles, from which the farther tail counts too

# A posterior follows its ceiling if it is still level there, so that a higher ceiling would move its mean.
_LEVEL = 0.25  # draws in the last quarter of the way from the median to the ceiling, over those in the quarter before
_MOVES = 0.1  # in sds
_FEWEST_AT_CEILING = 4
_AMPLE = 50  # a ceiling of so many times the animals caught is too high to be blamed


@dataclass(frozen=True)
class Ceiling:
    """The least and the most that a population's size can be."""

    least: float
    most: float
    is_augmentation: bool = True


@dataclass(frozen=True)
class Estimate:
    name: str
    draws: Floats  # of all chains, in rising order
    ceiling: Ceiling | None

    @property
    def median(self) -> float:
        return float(self.draws[len(self.draws) // 2])

    @property
    def spread(self) -> float:
        """The sd of a normal distribution with the same quartiles, or one animal if that is more."""
        size = len(self.draws)
        return max(float(self.draws[3 * size // 4] - self.draws[size // 4]) / _IQR_SDS, 1.0 * _are_whole(self.draws))

    @property
    def share_at_ceiling(self) -> float:
        if not self.ceiling:
            return 0
        return float(np.mean(self.draws >= self.ceiling.least + NEAR * (self.ceiling.most - self.ceiling.least)))

    @property
    def has_heavy_tail(self) -> bool:
        """By Hill's (1975) estimate of the tail's index."""
        excess = self.draws - self.median
        inflated = self.draws.std() > _INFLATED * self.spread
        for share in _TAIL_SHARES if inflated else _TAIL_SHARES[:1]:
            count = int(share * len(excess))
            threshold = excess[-count - 1]
            judged = len(excess) >= _FEWEST_DRAWS and count >= _FEWEST_IN_TAIL
            far_enough = threshold > _LEAST_EXCESS * _are_whole(self.draws)
            if judged and far_enough and np.log(excess[-count:] / threshold).mean() > _HEAVY:
                return True
        return False

    @property
    def is_level_at_ceiling(self) -> bool:
        if not self.ceiling or self.ceiling.most <= self.median:
            return False
        way = self.ceiling.most - self.median
        beyond_half, last = (np.count_nonzero(self.draws > self.median + share * way) for share in (0.5, 0.75))
        gain = 4 * last / len(self.draws) * way  # roughly what the mean would gain if the way were twice as long
        return bool(last >= max(_FEWEST_AT_CEILING, _LEVEL * (beyond_half - last)) and gain > _MOVES * self.spread)

    @property
    def follows_ceiling(self) -> bool:
        """Whether a higher ceiling would be no cure."""
        ample = self.ceiling is not None and 0 < _AMPLE * self.ceiling.least < self.ceiling.most
        return self.is_level_at_ceiling and (self.has_heavy_tail or ample)


def cautions(store: Store) -> list[str]:
    """A warning for each population whose size is cut off, and one for all whose size has too long a tail."""
    program, messages, heavy = store.record.program, [], []
    for estimate in _estimates(store):
        if estimate.follows_ceiling:
            messages.append(_follows(estimate))
        elif estimate.share_at_ceiling >= (OFTEN if program.traits.declared else _OFTEN_IN_CODE):
            messages.append(_cut_off(estimate, program))
        elif estimate.has_heavy_tail:
            heavy.append(estimate)
    if heavy and not messages:
        others = f", and {len(heavy) - 1} more like it," if len(heavy) > 1 else ""
        messages.append(
            f"The posterior of {heavy[0].name}{others} has so long an upper tail that its mean and sd may not be "
            f"finite. They depend on a few draws, and will change with the seed. Report the median, "
            f"{heavy[0].median:,.6g}, and the interval. The data hardly rule out many animals that are seldom detected."
        )
    return messages


def is_cut_off(store: Store) -> bool:
    """Whether some population's size reaches its ceiling."""
    return any(each.share_at_ceiling >= OFTEN or each.follows_ceiling for each in _estimates(store))


def _follows(estimate: Estimate) -> str:
    assert estimate.ceiling
    ceiling = "the augmentation" if estimate.ceiling.is_augmentation else "the upper bound of its prior"
    return (
        f"THE DATA DO NOT BOUND {estimate.name}, which follows {ceiling}: its posterior has a long tail that reaches "
        f"all the way to {estimate.ceiling.most:,.0f}. Its mean, sd and upper limit would rise with that number. "
        f"Its median, {estimate.median:,.6g}, and its lower limit change far less. Report those, or use a simpler "
        "model or an informative prior for detection."
    )


def _cut_off(estimate: Estimate, program: Program) -> str:
    assert estimate.ceiling
    name, least, most = estimate.name, estimate.ceiling.least, estimate.ceiling.most
    share = estimate.share_at_ceiling
    if not estimate.ceiling.is_augmentation:
        return (
            f"{name} is at or near the upper bound of its prior, {most:,.0f}, in {share:.1%} of the draws, so its "
            f"posterior is cut off. Raise the bound. If {name} keeps following it, the data cannot say how large it is."
        )
    larger = augmentation.larger(least, most - least)
    cure = f"Fit again with --augment {larger} (augment={larger} in Python)."
    if not program.traits.declared:
        cure = f"Fit again with {larger:,} all-zero histories in place of the {most - least:,.0f} that end the data."
    advice = " Uniform priors on gamma also pull it towards M, which the model js-superpopulation avoids."
    return (
        f"THE AUGMENTATION IS TOO SMALL: {name} is at or near M = {most:,.0f} in {share:.1%} of the draws, so its "
        f"posterior is cut off and abundance is underestimated. {cure} If {name} keeps following M, the data cannot "
        f"say how large it is.{advice * (program.populations.form == 'gamma')}"
    )


def _estimates(store: Store) -> Iterator[Estimate]:
    """Each reported size of a population."""
    program = store.record.program
    if not store.draws:
        return
    if program.traits.augmented:
        name, draws = augmentation.total(program), _sorted_draws(store, augmentation.total(program))
        for place, values, caught, added in zip(
            augmentation.places(program), draws, *augmentation.sizes(program), strict=True
        ):
            yield Estimate(name + place, values, Ceiling(caught, caught + added))
        return
    padded = _padded_sizes(store.record.data, program) if isinstance(store.record.data, dict) else []
    for variable in reported(store.record.variables):
        if math.prod(variable.shape) > _MOST_ELEMENTS or variable.kind not in ("population", "derived", "coefficient"):
            continue
        if program.traits.declared and variable.kind != "population":
            continue
        named = program.traits.declared or bool(_NAMES.fullmatch(variable.name))
        if not named and (variable.shape or variable.kind != "derived"):
            continue
        for label, values in zip(labels(variable), _sorted_draws(store, variable.name), strict=True):
            if np.isfinite(values).all() and 0 <= values[0] < values[-1] and (named or _are_whole(values)):
                yield Estimate(label, values, _ceiling(variable, values, padded, program))


def _sorted_draws(store: Store, name: str) -> Floats:
    """A row for each element."""
    draws = store.read(name, step=-(-store.draws // _MOST_DRAWS))
    return np.sort(draws.reshape(draws.shape[0] * draws.shape[1], -1).T.astype(float))


def _are_whole(values: Floats) -> bool:
    return bool((values == np.round(values)).all())


def _ceiling(variable: Variable, draws: Floats, padded: list[Ceiling], program: Program) -> Ceiling | None:
    """Of a single node of BUGS code: the bounds of its own prior, or an augmentation that holds all its draws."""
    if variable.shape:
        return None
    for term in program.terms:
        if term.name == variable.name and program.parameters.labels[term.start] == variable.name:
            half = 0.5 * (term.role == Role.DISCRETE)
            least, most = program.parameters.lower[term.start] + half, program.parameters.upper[term.start] - half
            return Ceiling(max(least, 0), most, is_augmentation=False) if np.isfinite(most) else None
    fitting = (each for each in padded if each.least <= draws[0] and draws[-1] <= each.most)
    return next(fitting, None) if _are_whole(draws) else None


def _padded_sizes(data: NamedArrays, program: Program) -> list[Ceiling]:
    """The augmentations of BUGS data: observed arrays that end in a block of empty histories, and have no others."""
    described = " ".join(line for line in program.declaration.get("updates", ()) if line.startswith("observed:"))
    found = []
    for name in sorted(set(re.findall(r"[A-Za-z][\w.]*", described)) & data.keys()):
        array = np.nan_to_num(np.asarray(data[name], float))
        for axis in range(array.ndim if array.size else 0):
            rows = np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)
            unseen = rows[-1].max() if array.ndim > 1 else 0  # in multistate data the code for "not seen" is not 0
            empty = (rows == unseen).all(axis=1)
            caught = int(np.argmax(empty))
            if caught and empty[caught:].all() and len(rows) - caught >= _FEWEST_ADDED:
                found.append(Ceiling(caught, len(rows)))
    return sorted(found, key=lambda ceiling: ceiling.most)
