"""The marks of earlier faults in a run of BUGS code."""

import re
from collections.abc import Iterator

import numpy as np

from gibbscr.bugs import BUGS
from gibbscr.bugs.language.syntax import Code, names_in, parse
from gibbscr.data.wording import listed
from gibbscr.engine import Engine
from gibbscr.errors import GibbscrError
from gibbscr.program import Floats, Program, Role
from gibbscr.program.circuit import Op
from gibbscr.program.circuit_parts import NodeValues
from gibbscr.sampling.draws import Draws

_DRAWS = 250  # of each chain that are looked at
_LOST_DIGITS = 1e-11  # a difference this small, beside its terms, has about five digits left
_MOST_NODES = 200_000  # a larger model is not compiled or sampled again, since opening a run must stay quick
_TRIAL_CHAINS, _TRIAL_SWEEPS = 4, 150  # each has as many again for its burn-in
_HARDLY = 0.02  # the share of its draws at other values, below which an unknown has hardly moved
_ELSEWHERE = 0.2  # the share of a trial's draws at other values that shows an unknown to have been stuck


def faults(run: Draws) -> Iterator[str]:
    program = run.program
    assert program.circuit is not None
    today = None
    try:
        code = parse(program.declaration["code"])
        dropped = list(_dropped_data(run, code))
        if program.circuit.size <= _MOST_NODES and not dropped and "inits" not in run._store.record.invocation:
            today = BUGS._declared(program.declaration).compile(run.data, run._store.record.settings.monitor)
    except GibbscrError as error:
        yield f"accepted what is now refused ({str(error).rstrip('.')})"
        return
    yield from dropped
    yield from _effects_behind_steps(run)
    if run.draws and any(statement.truncated for statement in code.model) and _loses_a_tail(run):
        yield "lost the far tail of a truncated distribution, and the chains went there"
    if run.draws and today:
        yield from _stuck_unknowns(run, today)


def _in_updates(run: Draws, *kinds: str) -> set[str]:
    """The nodes that the run lists as observed, sampled or the like."""
    lines = (line.partition(": ") for line in run.program.declaration.get("updates", ()))
    return {name for kind, _, nodes in lines if kind in kinds for name in re.findall(r"[^\W\d][\w.]*", nodes)}


def _dropped_data(run: Draws, code: Code) -> Iterator[str]:
    """Data that were dropped leave a node without values, and a parameter that nothing but that node could inform."""
    parents: dict[str, set[str]] = {}
    for statement in code.model:
        parents.setdefault(statement.target.name, set()).update(names_in(statement.value))
    stochastic = {statement.target.name for statement in code.model if statement.stochastic}

    def ancestors(name: str) -> set[str]:
        found, waiting = set[str](), [name]
        while waiting:
            new = parents.get(waiting.pop(), set()) - found
            found |= new
            waiting += new
        return found & stochastic

    informed = _in_updates(run, "observed", "summed out", "sampled")
    uninformed = {name for name in stochastic - informed if not ancestors(name)}
    read = {name for names in parents.values() for name in names}
    asked_for = set(run._store.record.settings.monitor)  # as a replicate would be
    for name in sorted(stochastic - informed - asked_for - read):
        if priors := sorted(ancestors(name) & uninformed):
            yield (
                f"did not say that {name} had no data, as happened to data frames, text and other names, so that "
                f"{listed(priors)} came from the priors alone"
            )


def _effects_behind_steps(run: Draws) -> Iterator[str]:
    """The collapsed moves left out the density of effects that had updates of their own."""
    program, lines = run.program, [line.partition(": ") for line in run._store.record.updates]

    def served_by(words: str) -> np.ndarray:
        names = {name for listing, _, update in lines if words in update for name in listing.split(", ")}
        mask = np.zeros(program.size + 1, bool)  # the last place stands for no parameter
        for term in program.terms:
            mask[term.start : term.stop] = term.name in names
        return mask

    priors, moved = program.parameters, served_by("collapsed Hamiltonian")
    held = (served_by("slice steps") | served_by("slice and independence steps"))[:-1] & (program.roles == Role.EFFECT)
    wronged = held & (moved[priors.sd] | moved[priors.correlation])
    if names := [term.name for term in program.terms if wronged[term.start : term.stop].any()]:
        yield (
            f"left the density of the effects {listed(names)} out of some updates, as they pass through a step, a "
            "rounding or an indicator, and so misjudged their standard deviation"
        )


def _theta(run: Draws) -> Floats:
    """(chains, draws, parameters), with individual effects at 0."""
    stored = run.read(run.program.theta_name, at_most=_DRAWS)
    theta = np.zeros((*stored.shape[:2], run.program.size))
    theta[..., run.program.stored] = stored
    return theta


def _loses_a_tail(run: Draws) -> bool:
    """The mass between the bounds was a difference of distribution functions, which cancels far in a tail."""
    circuit = run.program.circuit
    assert circuit is not None
    in_density = circuit.ancestors(np.append(circuit.row_node, circuit.term_node))
    normalises, differences = np.zeros(circuit.size, bool), []
    for op, nodes, arguments in circuit.walk():
        if op in (Op.LOG, Op.DIVIDE):
            normalises[arguments[in_density[nodes], -1]] = True
    for op, nodes, arguments in reversed(list(circuit.walk())):
        if op in (Op.MAXIMUM, Op.MINIMUM, Op.SELECT):
            normalises[arguments[normalises[nodes]]] = True
        elif op == Op.SUBTRACT:
            differences.append(arguments[normalises[nodes]])
    pairs = np.vstack([np.zeros((0, 2), int), *differences])
    values = NodeValues(run.program, pairs.ravel())(np.vstack(list(_theta(run))))
    upper, lower = values[:, ::2], values[:, 1::2]
    return bool(((upper > lower) & (upper - lower < _LOST_DIGITS * np.abs(upper))).any())


def _stuck_unknowns(run: Draws, today: Program) -> Iterator[str]:
    """An unknown that hardly moved may be certain. It was stuck if a short trial of today's sampler goes elsewhere."""
    program, theta = run.program, _theta(run)
    usual = np.median(theta, axis=(0, 1))
    still = np.flatnonzero((program.roles == Role.DISCRETE) & ((theta != usual).mean(axis=(0, 1)) < _HARDLY))
    columns = {today.parameters.labels[place]: column for column, place in enumerate(today.stored)}
    still = np.array([j for j in np.intersect1d(still, program.stored) if program.parameters.labels[j] in columns])
    if not len(still):
        return
    trial = _trial(today)[:, [columns[program.parameters.labels[j]] for j in still]]
    elsewhere = (trial != usual[still]).mean(axis=0)
    stuck = still[elsewhere > _ELSEWHERE]
    if names := [term.name for term in program.terms if ((term.start <= stuck) & (stuck < term.stop)).any()]:
        yield f"started every chain at the same value of {listed(names)}, and hardly reached its other values"


def _trial(program: Program) -> Floats:
    engine, draws = Engine(program), []
    for seed in np.random.SeedSequence(0).spawn(_TRIAL_CHAINS):
        chain = engine.chain(seed, _TRIAL_SWEEPS, 1)
        chain.advance(_TRIAL_SWEEPS)
        draws.append(chain.advance(_TRIAL_SWEEPS)[program.theta_name])
    return np.vstack(draws)
