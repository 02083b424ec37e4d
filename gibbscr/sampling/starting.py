"""Starting a run from a user's request, and taking one up again from its file."""

import math
import os
import re
import secrets
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

from gibbscr import memory, shell
from gibbscr.chains import convergence
from gibbscr.chains.disk import in_units, locked, require_free_name, resolved
from gibbscr.chains.record import MOST_CHAINS, Record, Settings, draw_bytes, this_build, whole
from gibbscr.chains.store import MemoryStore, Store
from gibbscr.chains.summary import cores
from gibbscr.engine import Engine, Variable
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.families.compiling.animals import own_names
from gibbscr.families.model import complete
from gibbscr.files import require_other
from gibbscr.program import Program
from gibbscr.sampling import augmentation
from gibbscr.sampling.blocks import Chains
from gibbscr.sampling.fit import Fit
from gibbscr.sampling.runner import memory_needed, run
from gibbscr.sampling.signals import Stop

if TYPE_CHECKING:
    from gibbscr.bugs import BUGS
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
    request, jobs = request.checked(), _jobs(jobs)
    assert request.seed is not None
    path = None if out is None else resolved(out)
    with ExitStack() as stack:
        if path:
            source = data if isinstance(data, str | os.PathLike | list) else getattr(data, "source", None)
            require_other(path, {"the data": source, "the model": getattr(model, "path", None)})
            require_free_name(path, force)
            stack.enter_context(locked(path))
        data = complete([cast("Model", model)], data)
        chosen = augmentation.is_open(family := cast("Model", model), data)
        if chosen:
            program = augmentation.choose(family, data, request.seed, progress=progress)
        elif model.traits.declared:
            program = model.compile(data)
        else:  # BUGS code, which is compiled for the nodes to keep
            code = cast("BUGS", model)
            program = code.compile(data := code._variables(data), request.monitor, latent=request.latent)
            request = replace(request, monitor=tuple(dict.fromkeys(name.split("[")[0] for name in request.monitor)))
        engine = Engine(program, latent=request.latent, monitor=tuple(request.monitor))
        settings = request.settings(engine)
        variables = tuple(_by_id(own, program, family, data) for own in engine.variables)
        record = Record(program, data, settings, variables, tuple(engine.updates()), invocation, chosen)
        record = replace(record, notes=engine.warnings())
        if not path:
            require_memory(record)
        for message in (*program.warnings, *record.notes):
            warnings.warn(message, GibbscrWarning, stacklevel=3)
        chains = stack.enter_context(Chains(engine, settings, jobs))
        stop = stack.enter_context(Stop())
        store = MemoryStore(record, 0, chains.checkpoint(), finished=False)
        fit = Fit(*run(chains, store, path, stop, progress=progress, changed=True))
    return Outcome(fit, stop.signal)


def _by_id(variable: Variable, program: Program, model: "Model", data: Any) -> Variable:
    """The states of the animals or sites go by their ids, if the data have any, and otherwise by their numbers."""
    if variable.dims[:1] != ("animal",) or not program.traits.declared:
        return variable
    ids = model.prepare(data).ids
    if ids.tolist() == [str(row + 1) for row in range(len(ids))] or variable.shape[0] != program.rows.freq.sum():
        return variable
    return replace(variable, coords=(own_names(ids, program.rows.source, program.rows.freq), *variable.coords[1:]))


def take_up(file: str | os.PathLike[str], draws: int | None, *, jobs: int | None, progress: bool) -> Outcome:
    """Finish the run in a file, or give it another length."""
    from gibbscr.chains.reader import open_run  # h5py is slow to import

    draws, jobs, path = None if draws is None else whole("draws", draws, 1), _jobs(jobs), resolved(file)
    store = open_run(path)
    if store.finished and store.capacity == store.draws and draws in (None, store.draws):
        return Outcome(Fit(store), None)
    with ExitStack() as stack:
        stack.enter_context(locked(path))
        store = open_run(path)  # its last writer may have gone on until now
        found = store.record
        if draws is not None:
            _set_length(store, draws)
        settings = store.record.settings
        engine = Engine(found.program, latent=settings.latent, monitor=settings.monitor)
        chains = stack.enter_context(Chains(engine, settings, jobs, start=False))
        _position(chains, engine, store)
        stop = stack.enter_context(Stop())
        fit = Fit(*run(chains, store, path, stop, progress=progress, changed=store.record is not found))
    return Outcome(fit, stop.signal)


def how_to_go_on(fit: Fit, draws: int | None = None) -> str:
    """What a stopped run has kept, and what finishes it. `draws` is the length that `resume` was asked for."""
    kept = f"Stopped with {fit.draws:,} draws in each chain"
    if not fit.path:
        return f"{kept}. To go on later, call fit.save(path), then gibbscr.resume(path)."
    name = shell.quote(str(fit.path))
    if fit.finished:
        return f"{kept}, just as the run ended. See it with: gibbscr summary {name}"
    return f"{kept}, all kept. Go on with: gibbscr resume {name}" + (f" --draws {draws}" if draws else "")


def _jobs(jobs: int | None) -> int:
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


def _set_length(store: Store, draws: int) -> None:
    if draws < store.draws:
        raise RunError(
            f"This run already has {store.draws:,} draws in each chain, and none is ever removed. --draws is the "
            f"length in all: to add {draws:,}, ask for {store.draws + draws}."
        )
    if draws != store.record.settings.draws:
        store.record = replace(store.record, settings=replace(store.record.settings, draws=draws, max_draws=None))
        store.finished = False


def _position(chains: Chains, engine: Engine, store: Store) -> None:
    """Put the chains where the file left them, as exactly as this build can."""
    record, build = store.record, this_build()
    if store.checkpoint is None:
        raise RunError(
            "This run's checkpoint is damaged, so it cannot go on as it is. `gibbscr salvage RUN --out NEW` copies its "
            "draws to a file that can."
        )
    made = {variable.name: variable.shape for variable in engine.variables}
    if lacking := [variable.name for variable in record.variables if made.get(variable.name) != variable.shape]:
        raise RunError(
            f"This build cannot extend {', '.join(lacking)}. Resume with gibbscr {record.build['gibbscr']}, which "
            "wrote the run."
        )
    exact = False
    if record.build["layout"] == build["layout"] and chains.checkpoint().state.shape == store.checkpoint.state.shape:
        with suppress(RunError):  # its checksum is right, so it is another build's
            chains.restore(store.checkpoint)
            exact = chains.sweeps == store.sweeps
    if not exact:
        chains.restart(store.checkpoint, store.sweeps)
    if not exact or record.build != build:
        old, new = (f"gibbscr {b['gibbscr']}, numpy {b['numpy']}, {b['platform']}" for b in (record.build, build))
        note = (
            f"This run was begun by a different build ({old}) from the one that went on after {store.draws:,} draws "
            f"({new}). The later draws are valid, but will differ from those of an undisturbed run."
        )
        if record.build == build:
            note = f"After {store.draws:,} draws the chains went on from their parameters alone, with valid draws."
        warnings.warn(note, GibbscrWarning, stacklevel=4)
        store.record = replace(record, build=build, updates=tuple(engine.updates()), notes=(*record.notes, note))
        store.checkpoint = chains.checkpoint()
