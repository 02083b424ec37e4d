"""Apply plain sweeps to complete draws, and keep the values to be tested from before and after them."""

from dataclasses import dataclass

import numpy as np

from gibbscr.engine.layouts import Floats, Indices
from gibbscr.engine.plain import PlainSampler
from gibbscr.program import Program

LOG_DENSITY = "log density"
_MOST_ELEMENTS = 200  # of one variable that are tested singly. All of them count in the test of its mean


@dataclass(frozen=True)
class Probe:
    """A variable that is tested: a quantity of the plain program, or unknowns that are no quantity."""

    name: str
    elements: slice
    """Its place among the quantities' elements, which theta follows."""
    chosen: Indices
    """The elements that are tested singly, counted within the variable."""
    labels: tuple[str, ...]
    """Of those."""
    column: int
    """Of the first of them among the values that are kept."""

    @property
    def is_array(self) -> bool:
        return self.elements.stop - self.elements.start > 1


class Sweeps:
    """The plain sampler of a program, applied to one complete draw after another."""

    def __init__(self, plain: Program, seed: np.random.SeedSequence) -> None:
        sampler_seed, direction_seed = seed.spawn(2)
        self.sampler, self._rng = PlainSampler(plain, sampler_seed), np.random.default_rng(direction_seed)
        self.probes = _probes(plain)
        self._singles = np.concatenate([probe.elements.start + probe.chosen for probe in self.probes])
        self._arrays = [probe for probe in self.probes if probe.is_array]
        self.labels = [label for probe in self.probes for label in probe.labels]
        """Of the values that `apply` returns."""
        self.labels += [*(f"mean of {probe.name}" for probe in self._arrays), LOG_DENSITY]
        self.variables = [probe.name for probe in self.probes for _ in probe.labels]
        """The variable to which each of them belongs."""
        self.variables += [*(probe.name for probe in self._arrays), LOG_DENSITY]

    def tune(self, theta: Floats) -> None:
        """Learn the widths of the slices from a complete draw, which must not be among those that are tested."""
        self.sampler.move_to(theta)
        if np.isfinite(self.sampler.log_density()):
            self.sampler.tune()

    def apply(self, theta: Floats, sweeps: int) -> tuple[Floats, Floats]:
        """The values at a complete draw, and after so many sweeps. A draw that is impossible stays as it is.

        The sweeps go forwards or backwards by the toss of a coin, which makes the whole step reversible.
        """
        self.sampler.move_to(theta)
        before = self._values()
        if not np.isfinite(before[-1]):
            return before, before
        self.sampler.sweep(sweeps, backwards=bool(self._rng.integers(2)))
        return before, self._values()

    def _values(self) -> Floats:
        values = np.concatenate([self.sampler.quantities(), self.sampler.theta])
        means = [np.nan_to_num(values[probe.elements], posinf=0, neginf=0).mean() for probe in self._arrays]
        return np.concatenate([values[self._singles], means, [self.sampler.log_density()]])


def _probes(plain: Program) -> list[Probe]:
    assert plain.circuit is not None
    probes, start, column = [], 0, 0
    for quantity in plain.circuit.quantities:
        chosen, shape = _evenly(len(quantity.nodes)), tuple(map(len, quantity.coords))
        indices = (",".join(str(k + 1) for k in np.unravel_index(place, shape)) for place in chosen)
        labels = tuple(f"{quantity.name}[{index}]" if shape else quantity.name for index in indices)
        probes.append(Probe(quantity.name, slice(start, start + len(quantity.nodes)), chosen, labels, column))
        start, column = start + len(quantity.nodes), column + len(chosen)
    reported = {probe.name for probe in probes}
    for term in (term for term in plain.terms if term.name not in reported):
        chosen = _evenly(term.stop - term.start)
        labels = tuple(plain.parameters.labels[term.start + place] for place in chosen)
        probes.append(Probe(term.name, slice(start + term.start, start + term.stop), chosen, labels, column))
        column += len(chosen)
    return probes


def _evenly(size: int) -> Indices:
    return np.linspace(0, size - 1, min(size, _MOST_ELEMENTS)).round().astype(np.int64)
