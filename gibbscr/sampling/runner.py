"""The loop that takes a run from where it stands to its end."""

from contextlib import ExitStack, closing
from pathlib import Path

from gibbscr.chains.convergence import Checker, Tables, next_check
from gibbscr.chains.store import MemoryStore, Store
from gibbscr.sampling.blocks import Chains
from gibbscr.sampling.progress import Progress
from gibbscr.sampling.signals import Stop


def run(
    chains: Chains, store: Store, path: Path | None, stop: Stop, *, progress: bool, changed: bool
) -> tuple[Store, Tables]:
    """Sample until the run ends or is stopped. Returns the draws, and their summary if the last check made one.

    `store` holds the draws so far, and `changed` says whether the file at `path` has yet to learn its record.
    """
    settings = store.record.settings
    checker = Checker(stop.requested)
    tables: Tables | None = None
    finished = store.finished
    goal = settings.draws or min(next_check(store.draws), settings.most_draws)
    with ExitStack() as stack:
        stream = None
        if path:
            from gibbscr.chains.stream import Stream  # h5py is slow to import

            stream = stack.enter_context(closing(Stream(path, store, stop.requested, changed=changed)))
        bar = stack.enter_context(closing(Progress(store, settings.sweeps_for(goal)))) if progress else None
        while not finished:
            sweeps = settings.sweeps_for(goal)
            while chains.sweeps < sweeps and not stop.requested():
                blocks = chains.advance(sweeps)
                if stream:
                    stream.append(blocks, chains.sweeps, chains.checkpoint())
                elif isinstance(store, MemoryStore):
                    store.append(blocks, chains.sweeps)
                if bar:
                    bar.update(blocks, chains.sweeps, sweeps)
            store = stream.settle() if stream else store
            if store.draws < goal:
                break
            if goal < settings.most_draws:
                tables = checker.check(store)
            finished = tables is not None or goal == settings.most_draws
            goal = min(next_check(goal + 1), settings.most_draws)
        if stream:
            store = stream.finish(finished)
        else:
            store.checkpoint, store.finished = chains.checkpoint(), finished
    return store, tables or {}
