"""Taking a run up again from its file."""

import os
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace

from gibbscr import shell
from gibbscr.activity import doing, shown
from gibbscr.chains.disk import locked, resolved
from gibbscr.chains.record import this_build, whole
from gibbscr.chains.store import Store
from gibbscr.engine import Engine
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.interrupts import insisting
from gibbscr.sampling.blocks import Chains
from gibbscr.sampling.fit import Fit
from gibbscr.sampling.runner import run
from gibbscr.sampling.signals import Stop
from gibbscr.sampling.starting import Outcome, threads


def take_up(file: str | os.PathLike[str], draws: int | None, *, jobs: int | None, progress: bool) -> Outcome:
    """Finish the run in a file, or give it another length."""
    from gibbscr.chains.reader import open_run  # h5py is slow to import

    draws, jobs, path = None if draws is None else whole("draws", draws, 1), threads(jobs), resolved(file)
    store = open_run(path)
    if store.finished and store.capacity == store.draws and draws in (None, store.draws):
        return Outcome(Fit(store), None)
    with insisting(), ExitStack() as stack:
        stack.enter_context(locked(path))
        stack.enter_context(shown(progress))
        store = open_run(path)  # its last writer may have gone on until now
        found = store.record
        if draws is not None:
            _set_length(store, draws)
        settings = store.record.settings
        with doing("Laying out the model"):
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
        # The marks of an earlier release's faults are about to be overwritten, so its warnings become notes.
        notes = tuple(dict.fromkeys((*record.notes, *Fit(store)._outdated, note)))
        store.record = replace(record, build=build, updates=tuple(engine.updates()), notes=notes)
        store.checkpoint = chains.checkpoint()
