"""The marks of earlier faults in a run of BUGS code."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from gibbscr.bugs import BUGS
from gibbscr.bugs.language.scripts import parse
from gibbscr.bugs.language.syntax import Code, names_in
from gibbscr.data.wording import listed
from gibbscr.engine import Engine
from gibbscr.errors import GibbscrError
from gibbscr.program import Floats, Program, Role
from gibbscr.program.circuit import Op
from gibbscr.program.circuit_parts import NodeValues
from gibbscr.sampling.draws import Draws

_NAME = r"[^\W\d][\w.]*"
_DRAWS = 250  # of each chain that are looked at
_LOST_DIGITS = 1e-11  # a difference this small, beside its terms, has about five digits left
_MOST_NODES = 200_000  # a larger model is not compiled or sampled again, since opening a run must stay quick
_TRIAL_CHAINS, _TRIAL_SWEEPS = 4, 150  # each has as many again for its burn-in
_HARDLY = 0.02  # the share of its draws at other values, below which an unknown has hardly moved
_ELSEWHERE = 0.2  # the share of a trial's draws at other values that shows an unknown to have been stuck


def faults(run: Draws) -> Iterator[str]:
    try:
        code = parse(run.program.declaration["code"])
        dropped = list(_dropped_data(run, code))
        still = _hardly_moved(run) if run.draws else {}
        # Invalid parameters passed only in nodes that no data inform, since elsewhere the run could not start.
        today = _compiled_today(run) if not dropped and (still or _drawn_from_priors(run)) else None
    except GibbscrError as error:
        yield f"accepted what is now refused ({str(error).rstrip('.')})"
        return
    yield from dropped
    yield from _effects_behind_steps(run)
    if run.draws and any(statement.truncated for statement in code.model) and _loses_a_tail(run):
        yield "lost the far tail of a truncated distribution, and the chains went there"
    if still and today:
        yield from _stuck_unknowns(run.program, still, today)


def _compiled_today(run: Draws) -> Program | None:
    """None for a large model, and for one whose initial values, which are not stored, may be needed."""
    program, record = run.program, run._store.record
    assert program.circuit is not None
    if program.circuit.size > _MOST_NODES or "inits" in record.invocation:
        return None
    return BUGS._declared(program.declaration).compile(run.data, record.settings.monitor)


def _drawn_from_priors(run: Draws) -> bool:
    top_level = {name for statement in run.program.priors for name in re.findall(_NAME, statement)[:1]}
    return bool(top_level & _in_updates(run, "drawn for kept draws only"))


def _in_updates(run: Draws, *kinds: str) -> set[str]:
    """The nodes that the run lists as observed, sampled or the like."""
    lines = (line.partition(": ") for line in run.program.declaration.get("updates", ()))
    return {name for kind, _, nodes in lines if kind in kinds for name in re.findall(_NAME, nodes)}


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
    apart = served_by("shifts of all parameters together") | served_by("jumps with its indicator")
    held = apart[:-1] & (program.roles == Role.EFFECT)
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


def _hardly_moved(run: Draws) -> dict[int, float]:
    """The places in theta of such discrete unknowns, each with its usual value."""
    program = run.program
    discrete = np.intersect1d(np.flatnonzero(program.roles == Role.DISCRETE), program.stored)
    if not len(discrete):
        return {}
    draws = _theta(run)[..., discrete]
    usual = np.median(draws, axis=(0, 1))
    still = (draws != usual).mean(axis=(0, 1)) < _HARDLY
    return dict(zip(discrete[still].tolist(), usual[still].tolist(), strict=True))


def _stuck_unknowns(program: Program, still: Mapping[int, float], today: Program) -> Iterator[str]:
    """An unknown that hardly moved may be certain. It was stuck if a short trial of today's sampler goes elsewhere."""
    # Today's program has dispersed starts. Where it sums out what the run sampled, the stored one must serve.
    same_parameters = today.parameters.labels == program.parameters.labels
    trial = dict(zip(program.stored.tolist(), _trial(today if same_parameters else program).T, strict=True))
    stuck = [j for j, usual in still.items() if (trial[j] != usual).mean() > _ELSEWHERE]
    if names := [term.name for term in program.terms if any(term.start <= j < term.stop for j in stuck)]:
        yield f"started every chain at the same value of {listed(names)}, and hardly reached its other values"


def _trial(program: Program) -> Floats:
    engine, draws = Engine(program), []
    for seed in np.random.SeedSequence(0).spawn(_TRIAL_CHAINS):
        chain = engine.chain(seed, _TRIAL_SWEEPS, 1)
        chain.advance(_TRIAL_SWEEPS)
        draws.append(chain.advance(_TRIAL_SWEEPS)[program.theta_name])
    return np.vstack(draws)
