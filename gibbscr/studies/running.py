"""`study`: simulate and fit many data sets, on this machine or on others."""

import itertools
import os
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any

import pandas as pd

from gibbscr import interrupts
from gibbscr.chains.record import whole
from gibbscr.chains.summary import cores
from gibbscr.data import Data
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.families import Model
from gibbscr.sampling.signals import Stop
from gibbscr.sampling.starting import Request
from gibbscr.simulation.layout import Layout
from gibbscr.simulation.scenario import Scenario
from gibbscr.simulation.values import as_mapping
from gibbscr.studies.folder import opened
from gibbscr.studies.replicate import Result, Task
from gibbscr.studies.result import Study

MOST_REPLICATES = 1_000_000
_IN_HAND = 2000  # replicates submitted and not yet finished: enough to keep a large cluster busy
_CONNECTING = 10  # seconds


def study(
    design: str | Model,
    *,
    replicates: int = 100,
    model: Model | None = None,
    variables: str | Sequence[str] | None = None,
    values: Mapping[str, Any] | None = None,
    animals: int | Sequence[int] | Mapping[str, Any] | None = None,
    occasions: int | Sequence[Any] | None = None,
    groups: Mapping[str, Sequence[Any]] | pd.DataFrame | None = None,
    covariates: Any = None,
    intervals: Sequence[float] | None = None,
    secondary: Sequence[int] | None = None,
    age: str | None = None,
    traps: Any = None,
    detector: str | None = None,
    mask: Any = None,
    buffer: float | None = None,
    spacing: float | None = None,
    like: Data | None = None,
    loss: float | None = None,
    chains: int = 4,
    burnin: int | None = None,
    thin: int = 1,
    draws: int | None = None,
    iterations: int | None = None,
    max_draws: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    executor: Executor | str | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> Study:
    """Simulate many data sets, fit each, and measure bias, error and coverage.

    Ctrl-C returns the finished replicates, with a warning and `finished` false.

    Parameters
    ----------
    design, values, animals, occasions, groups, covariates, intervals, secondary, age, like, loss
        As for `simulate`.
    traps, detector, mask, buffer, spacing
        As for `simulate`.
    replicates : int
        How many data sets. Raising it extends a study in `out`.
    model : Model, optional
        The model to fit, if not the one that makes the data. True values are matched to it by name.
    variables : str or list of str, optional
        The variables or elements to study. The default is all that have a true value.
    chains, burnin, thin, draws, iterations, max_draws : optional
        As for `sample`.
    seed : int, optional
        Decides every replicate, wherever it runs. Studies of one design with one seed see the same data sets.
    jobs : int, optional
        Replicates to run at once on this machine; by default one for each core.
    executor : optional
        Where else to run them: a `concurrent.futures` executor, or a Dask scheduler's address or client.
    out : path, optional
        A folder that keeps each finished replicate. The same call goes on from those that it holds.
    force, progress : bool
        Discard the study that `out` holds; show a progress bar on standard error.

    Returns
    -------
    Study

    Examples
    --------
    >>> import gibbscr as cr
    >>> result = cr.study("dippers", replicates=2, chains=2, draws=100, seed=1, progress=False)
    >>> float(result.summary().loc["phi", "truth"])
    0.56
    """
    replicates = whole("replicates", replicates, 1, MOST_REPLICATES)
    if jobs is not None and executor is not None:
        raise RunError("jobs is for this machine's cores, and an executor has its own workers. Leave out one of them.")
    jobs = cores() if jobs is None else whole("jobs", jobs, 1)
    if model is not None and not isinstance(model, Model):
        raise RunError(f"model is one such as gibbscr.CJS() or gibbscr.published(name), not {type(model).__name__}.")
    if hasattr(covariates, "read"):
        raise RunError("Every replicate reads the covariates, so give their path or a DataFrame, not an open file.")
    layout = Layout(
        like, occasions, animals, groups, covariates, intervals, secondary, age, traps, detector, mask, buffer, spacing
    )
    scenario = Scenario(design, layout, as_mapping(values), loss)
    names = (variables,) if isinstance(variables, str) else tuple(map(str, variables)) if variables else None

    def task_with(seed: int | None) -> Task:
        request = Request(chains, burnin, thin, draws, iterations, max_draws, seed, None, ()).checked()
        return Task(scenario, model, request, names)

    task = task_with(seed)
    task.rehearse()
    results: dict[int, Result] = {}
    with ExitStack() as stack:
        pool = stack.enter_context(_workers(executor, jobs))
        folder = None if out is None else stack.enter_context(opened(out))
        if folder:
            if force:
                folder.clear()
            if seed is None and (earlier := folder.settings()):
                task = task_with(earlier.get("seed"))
            folder.claim(task)
            results = folder.finished(task, replicates)
        bar = stack.enter_context(_bar(replicates, len(results), progress))

        def keep(result: Result) -> None:
            if folder:
                folder.keep(result)
            results[result["replicate"]] = result
            bar.update()

        cure = f"The finished replicates are in {out}, and the same study goes on from them."
        cure = cure if folder else "Name a folder with --out (out= in Python) to keep the finished replicates."
        try:
            _run(pool, task, [number for number in range(1, replicates + 1) if number not in results], keep, cure)
        except KeyboardInterrupt:
            interrupts.obeyed()
            warnings.warn(f"Stopped after {len(results):,} of {replicates:,} replicates. {cure}", GibbscrWarning, 2)
    assert task.request.seed is not None
    result = Study(results.values(), task.request.seed, finished=len(results) == replicates)
    for message in result.warnings:
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    return result


def _run(pool: Executor, task: Task, numbers: list[int], keep: Callable[[Result], None], cure: str) -> None:
    waiting, running, stop = iter(numbers), set[Future[Result]](), Stop()
    try:
        while True:
            with _reported(cure):
                for number in itertools.islice(waiting, _IN_HAND - len(running)):
                    running.add(pool.submit(task.run, number, stop))
            if not running:
                return
            # With a timeout, Ctrl-C is heard on every system.
            done, running = wait(running, 1, FIRST_COMPLETED)
            for future in sorted(done, key=lambda own: own.cancelled() or own.exception() is not None):
                with _reported(cure):
                    result = future.result()
                keep(result)
    finally:
        for future in running:
            future.cancel()
        stop.signal = signal.SIGINT  # threads share it, and give up the replicates that they have begun


@contextmanager
def _reported(cure: str) -> Iterator[None]:
    """Executors fail in ways of their own: a broken pool, a lost scheduler, a worker without gibbscr."""
    try:
        yield
    except Exception as error:
        raise RunError(f"A worker failed with {type(error).__name__}: {str(error).rstrip('.')}. {cure}") from error


@contextmanager
def _workers(executor: Any, jobs: int) -> Iterator[Executor]:
    if executor is None:
        # The sampler releases the GIL, and unlike a new process a thread does not run the user's script again.
        with ThreadPoolExecutor(jobs, "gibbscr-replicate") as pool:
            yield pool
    elif isinstance(executor, str):
        with _connected(executor) as client:
            yield client.get_executor(pure=False)
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise RunError(f"executor is a concurrent.futures executor or a Dask scheduler's address, not {executor!r}.")


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise RunError("A Dask scheduler needs the dask extra: pip install 'gibbscr[dask]'") from None
    try:
        return Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise RunError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check that it runs, and that the address is "
            "like tcp://127.0.0.1:8786."
        ) from error


def _bar(total: int, done: int, shown: bool) -> Any:
    from tqdm import tqdm

    return tqdm(total=total, initial=done, unit=" replicates", disable=not shown, mininterval=1, smoothing=0)
