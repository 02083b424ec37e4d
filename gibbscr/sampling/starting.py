"""Starting a run from a user's request."""

import math
import os
import re
import secrets
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from gibbscr import memory
from gibbscr.activity import doing, shown
from gibbscr.chains import convergence
from gibbscr.chains.disk import in_units, locked, require_free_name, resolved
from gibbscr.chains.record import MOST_CHAINS, Record, Settings, draw_bytes, whole
from gibbscr.chains.store import MemoryStore
from gibbscr.chains.summary import cores
from gibbscr.engine import Engine, Variable
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.families.compiling.animals import own_names
from gibbscr.families.model import complete
from gibbscr.files import require_other
from gibbscr.interrupts import insisting
from gibbscr.program import Program
from gibbscr.sampling import augmentation
from gibbscr.sampling.blocks import Chains
from gibbscr.sampling.burnin import shortest_that_serves
from gibbscr.sampling.fit import Fit
from gibbscr.sampling.habitat import with_suitable_mask
from gibbscr.sampling.runner import memory_needed, run
from gibbscr.sampling.signals import Stop

if TYPE_CHECKING:
    from gibbscr.bugs import BUGS
    from gibbscr.data.histories import Data
    from gibbscr.families import Model


@dataclass(frozen=True)
class Request:
    """The options of `sample` that decide the draws, as the user gave them."""

    chains: int
    burnin: int | None
    thin: int
    draws: int | None
    iterations: int | None
    max_draws: int | None
    seed: int | None
    latent: str | None = None
    monitor: str | Sequence[str] = ()

    def checked(self) -> "Request":
        """The same with plain ints, a tuple to monitor, and a seed."""
        lengths = {name: getattr(self, name) for name in ("draws", "iterations", "max_draws")}
        given = {name: whole(name, value, 1) for name, value in lengths.items() if value is not None}
        if len(given) > 1:
            raise RunError(f"{' and '.join(given)} each set the length of the run. Give only one of them.")
        names = (
            re.findall(r"(?:\[[^\]]*\]|[^,])+", self.monitor) if isinstance(self.monitor, str) else self.monitor or ()
        )
        return Request(
            chains=whole("chains", self.chains, 1, MOST_CHAINS),
            burnin=None if self.burnin is None else whole("burnin", self.burnin, 0),
            thin=whole("thin", self.thin, 1),
            **{name: given.get(name) for name in lengths},
            seed=secrets.randbelow(10**9) if self.seed is None else whole("seed", self.seed, 0, math.inf),
            latent=self.latent,
            monitor=tuple(dict.fromkeys(filter(None, (str(name).strip() for name in names)))),
        )

    def settings(self, engine: Engine) -> Settings:
        """A checked request, with the defaults that depend on the model."""
        assert self.seed is not None
        burnin, draws, cap = self.burnin, self.draws, self.max_draws
        if burnin is None:
            burnin = min(engine.default_burnin, self.iterations // 2) if self.iterations else engine.default_burnin
        if self.iterations and (draws := (self.iterations - burnin) // self.thin) < 1:
            raise RunError(
                f"{self.iterations:,} iterations leave no draw after a burn-in of {burnin:,} and thinning by "
                f"{self.thin:,}. Iterations include the burn-in: ask for at least {burnin + self.thin:,}."
            )
        if draws is None and cap is None:
            cap = convergence.default_cap(self.chains * draw_bytes(engine.variables))
        return Settings(self.chains, burnin, self.thin, draws, cap, self.seed, engine.latent, tuple(self.monitor))


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    signal: int | None
    """What asked the run to stop, if anything did."""


def start(
    model: "Model | BUGS",
    data: Any,
    request: Request,
    invocation: str,
    *,
    out: str | os.PathLike[str] | None,
    force: bool,
    jobs: int | None,
    progress: bool,
) -> Outcome:
    """Make a new run."""
    request, jobs = request.checked(), threads(jobs)
    path = None if out is None else resolved(out)
    with insisting(), ExitStack() as stack:
        stack.enter_context(shown(progress))
        if path:
            source = data if isinstance(data, str | os.PathLike | list) else getattr(data, "source", None)
            require_other(path, {"the data": source, "the model": getattr(model, "path", None)})
            require_free_name(path, force)
            stack.enter_context(locked(path))
        if model.traits.declared:
            bound = _bind_family(cast("Model", model), data, request, progress)
        else:
            bound = _bind_code(cast("BUGS", model), data, request)
        program = bound.program
        with doing("Laying out the model"):
            engine = Engine(program, latent=request.latent, monitor=bound.monitor)
        settings = replace(request, monitor=bound.monitor).settings(engine)
        variables = tuple(bound.labelled(variable) for variable in engine.variables)
        updates, notes = tuple(engine.updates()), engine.warnings()
        record = Record(program, bound.data, settings, variables, updates, invocation, bound.augment_chosen, notes)
        if not path:
            require_memory(record)
        for message in (*program.warnings, *record.notes):
            warnings.warn(message, GibbscrWarning, stacklevel=3)
        if request.burnin is None and request.iterations is None:
            chains = stack.enter_context(shortest_that_serves(engine, settings, jobs, progress=progress))
        else:
            chains = stack.enter_context(Chains(engine, settings, jobs))
        record = replace(record, settings=chains.settings)
        stop = stack.enter_context(Stop())
        store = MemoryStore(record, chains.sweeps, chains.checkpoint(), finished=False)
        fit = Fit(*run(chains, store, path, stop, progress=progress, changed=True))
    return Outcome(fit, stop.signal)


@dataclass(frozen=True)
class _Bound:
    """A model bound to its data. The data pass through one of the two functions below, once, and are then final."""

    program: Program
    data: Any
    monitor: tuple[str, ...]
    augment_chosen: bool = False
    ids: NDArray[np.str_] | None = None
    """Of the animals or sites, if they have any besides their numbers."""

    def labelled(self, variable: Variable) -> Variable:
        """The states of the animals or sites go by their ids."""
        rows = self.program.rows
        if self.ids is None or variable.dims[:1] != ("animal",) or variable.shape[0] != rows.freq.sum():
            return variable
        return replace(variable, coords=(own_names(self.ids, rows.source, rows.freq), *variable.coords[1:]))


def _bind_family(model: "Model", data: "Data", request: Request, progress: bool) -> _Bound:
    assert request.seed is not None
    data = with_suitable_mask([model], complete([model], data))
    chosen = augmentation.is_open(model, data)
    if chosen:
        program = augmentation.choose(model, data, request.seed, progress=progress)
    else:
        with doing("Compiling the model"):
            program = model.compile(data)
    ids = model.prepare(data).ids
    numbered = ids.tolist() == [str(row + 1) for row in range(len(ids))]
    return _Bound(program, data, tuple(request.monitor), chosen, None if numbered else ids)


def _bind_code(code: "BUGS", data: Any, request: Request) -> _Bound:
    """BUGS code is compiled for the nodes to keep, which may be parts of variables."""
    variables = code._variables(data)
    program = code.compile(variables, request.monitor, latent=request.latent, seed=request.seed or 0)
    assert program.circuit is not None
    asked_for = dict.fromkeys(name.split("[")[0] for name in request.monitor)
    kept = {"deviance", *(quantity.name for quantity in program.circuit.quantities)}  # it has warned of the others
    return _Bound(program, variables, tuple(name for name in asked_for if name in kept))


def threads(jobs: int | None) -> int:
    """By default one for each core."""
    return cores() if jobs is None else whole("jobs", jobs, 1)


def require_memory(record: Record) -> None:
    """Refuse a run whose draws, and the work of summarising them, cannot be held in memory."""
    size = memory_needed(record, 0, record.settings.draws or min(convergence.FIRST_CHECK, record.settings.most_draws))
    room = memory.room()
    if size > room.size:
        raise RunError(
            f"These draws need {in_units(size)} of memory, but {room.limit} leaves {in_units(room.size)}. Stream them "
            "to a file with --out (out= in Python), or keep less: lower --draws, raise --thin, or leave out --monitor."
        )
