"""The estimates that come from the prior, because the data would fit other values of them equally well."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gibbscr.activity import doing
from gibbscr.chains.summary import labels, reported
from gibbscr.data.wording import listed
from gibbscr.engine import Likelihood, Variable
from gibbscr.engine.estimable import Estimable, gradient, strays
from gibbscr.engine.latent.spell.census import expected_census
from gibbscr.engine.layouts import Array
from gibbscr.program import ALWAYS, NEVER, Floats, Output, Program, Role
from gibbscr.program.circuit_parts import with_some_units
from gibbscr.program.ridges import on_named_ridges

NOTE = "* rests on the prior: the data fit other values about equally well."

_MOST_PARAMETERS = 600  # the test's cost is cubic in them
_MOST_WORK = 1e8  # parameters times rows times occasions, which take about two seconds
_NODES_IN_SAMPLE, _LEAST_STRIDE = 100_000, 4  # a sample of a larger share of the circuit would save too little
_STEP = 1e-5
_VAGUE = 1.0  # a standard error of so many logits gives an interval from 0.12 to 0.88: most of a uniform prior's
_LEAST_INFORMATION = 1e-6  # added to each coefficient's, so that a flat direction has a large error, and not none
_HARDLY = 0.05  # with a lower chance of capture, twenty newcomers might all be missed


@doing("Checking what the data identify")
def from_prior(program: Program, variables: Mapping[str, Variable], centre: Callable[[], Floats]) -> tuple[str, ...]:
    """The labels of the elements of these variables that the data do not identify. `centre` gives the posterior's.

    A model too large for the numerical tests has only those that its compilation found.
    """
    if not program.traits.declared:
        return ()
    outputs = [own for own in program.outputs if own.name in variables and own.kind in ("probability", "coefficient")]
    found = {output.name: on_named_ridges(program, output) for output in outputs}
    coefficients = int((program.roles == Role.COEFFICIENT).sum())
    if 0 < coefficients <= _MOST_PARAMETERS and coefficients * program.rows.y.size <= _MOST_WORK:
        if suspects := [output for output in outputs if found[output.name].any()]:
            for output, errors in zip(suspects, _errors_without_prior(program, suspects, centre()), strict=True):
                found[output.name] &= errors > _VAGUE
        test = _estimable(program)
        if test.flat.size:
            for name, loose in (*((own.name, ~test(own)) for own in outputs), *_derived(program, test)):
                found[name] = found.get(name, False) | loose
    for name, unseen in _entries_unseen(program, centre).items():
        found[name] = found.get(name, False) | unseen
    if program.traits.augmented and not program.traits.dynamic and "psi" in found:
        found |= {"N": found["psi"], "N.total": np.array([found["psi"].any()])}  # a count has no derivative
    flagged = (own for own in reported(variables.values()) if own.name in found and found[own.name].any())
    return tuple(label for own in flagged for label in np.array(labels(own))[found[own.name]].tolist())


def _estimable(program: Program) -> Estimable:
    """If a sample of the histories identifies every coefficient, then so do all, and a large circuit is spared."""
    circuit = program.circuit
    if circuit is not None and (stride := circuit.size // _NODES_IN_SAMPLE) >= _LEAST_STRIDE:
        test = Estimable(with_some_units(program, np.arange(circuit.units) % stride == 0))
        if test.is_conclusive and not test.flat.size:
            return test
    return Estimable(program)


def warning(flagged: tuple[str, ...]) -> tuple[str, ...]:
    text = "These rest on the prior, since the data fit other values about equally well: {}. Tables mark them with *."
    return (text.format(listed(flagged, 12)),) if flagged else ()


def _errors_without_prior(program: Program, outputs: Sequence[Output], theta: Floats) -> Iterator[Floats]:
    """The standard errors that the likelihood alone gives to the logits of these outputs.

    The information is the sum of the squared scores of the histories, which is singular exactly where the likelihood
    is flat. Random effects are held at their values.
    """
    likelihood, free = Likelihood(program), np.flatnonzero(program.roles == Role.COEFFICIENT)
    scores = np.empty((len(program.rows.freq), len(free)))
    for column, place in enumerate(free):
        up, down = likelihood.rows(theta + _STEP * np.outer([1, -1], np.arange(program.size) == place))
        scores[:, column] = np.nan_to_num((up - down) / (2 * _STEP))
    information = (scores.T * program.rows.freq) @ scores
    covariance = np.linalg.inv(information + _LEAST_INFORMATION * np.eye(len(free)))
    for output in outputs:
        used, index = np.unique(np.append(free, output.index).astype(int), return_inverse=True)
        local = replace(output, index=index[len(free) :].reshape(output.index.shape).astype(np.int32))
        slopes = gradient(local, theta[used])[:, index[: len(free)]]
        yield np.sqrt(np.abs(((slopes @ covariance) * slopes).sum(axis=1)))


def _entries_unseen(program: Program, centre: Callable[[], Floats]) -> dict[str, Array]:
    """Entry on an occasion on which hardly any animal could be caught is as large as the prior makes it.

    Where animals could be caught, the want of newcomers is itself evidence that few entered.
    """
    populations, rows, strata, count = program.populations, program.rows, program.strata, len(program.times)
    if not program.traits.augmented or populations.form not in ("gamma", "superpopulation"):
        return {}
    seen, empty = rows.y.any(axis=1), np.ones((len(populations.psi), count), bool)
    empty[strata.population[rows.stratum[seen]], np.argmax(rows.y[seen] > 0, axis=1)] = False
    if not empty.any():
        return {}
    caught = 1 - (1 - program.cells.at(centre())[strata.p[:, :count]]) ** strata.effort[:, :count]
    best_chance = np.zeros(empty.shape)
    np.maximum.at(best_chance, strata.population, caught)
    empty &= best_chance < _HARDLY
    empty &= populations.entry[:, :count] != NEVER
    free = empty & (populations.entry[:, :count] != ALWAYS)
    return dict.fromkeys(("B", "b", "gamma"), empty.ravel()) | {"nu": free.ravel(), "f": empty[:, 1:].ravel()}


def _derived(program: Program, test: Estimable) -> Iterator[tuple[str, Array]]:
    """The same test for what is no output: the expected N, B and their kin, or a circuit's quantities."""
    if program.circuit is None and not program.traits.augmented:
        return
    values = partial(expected_census if program.circuit is None else _quantities, program)
    # The changes along the flat directions, against those along a few others at random.
    flat = np.linalg.qr(test.flat)[0].T
    others = np.random.default_rng(0).normal(size=(8, program.size)) * (program.roles == Role.COEFFICIENT) / np.sqrt(8)
    pairs = [(values(test.point + _STEP * line), values(test.point - _STEP * line)) for line in (*flat, *others)]
    for name in pairs[0][0]:
        changes = np.nan_to_num(np.array([(up[name] - down[name]).ravel() for up, down in pairs]).T)
        changes[np.abs(changes) < 1e-12 * np.abs(np.nan_to_num(pairs[0][0][name])).reshape(-1, 1)] = 0
        yield name, strays(changes, np.eye(len(pairs))[:, : len(flat)])


def _quantities(program: Program, theta: Floats) -> dict[str, Floats]:
    from gibbscr.program.circuit_values import evaluate

    assert program.circuit is not None
    nodes = evaluate(program.circuit, theta, program.cells.at(theta), means=True)
    return {own.name: nodes[own.nodes] for own in program.circuit.quantities if own.kind != "state"}
