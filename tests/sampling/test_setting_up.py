"""Setting up a large model: what is shown, how it is stopped, and how it is refused."""

import contextlib
import re
import signal
import time

import numpy as np
import pytest

import gibbscr as cr
from gibbscr import activity, interrupts, memory
from gibbscr.bugs import compiler
from gibbscr.bugs.unrolling import unroll
from gibbscr.engine import Engine
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.sampling import blocks, starting, unidentified

COIN = "model { p ~ dunif(0, 1)  y ~ dbin(p, 9) }"


@pytest.mark.parametrize("progress", [True, False])
def test_a_slow_stage_is_named_if_progress_is_wanted(monkeypatch, capsys, progress):
    collapse = compiler.collapse
    monkeypatch.setattr(activity, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(activity, "LIVE_SECONDS", 0.01)
    monkeypatch.setattr(activity, "LOG_SECONDS", 0.01)
    monkeypatch.setattr(compiler, "collapse", lambda stage: time.sleep(0.4) or collapse(stage))
    cr.sample(cr.BUGS(COIN), {"y": 3}, draws=10, seed=1, progress=progress)
    shown = re.search(r"Compiling the code: summing out counts.* \[00:\d\d\]", capsys.readouterr().err)
    assert bool(shown) == progress


def test_a_quick_stage_is_not_shown(monkeypatch, capsys):
    monkeypatch.setattr(activity, "QUIET_SECONDS", 60)
    monkeypatch.setattr(activity, "LIVE_SECONDS", 0.01)
    with activity.shown(), activity.doing("Compiling"):
        time.sleep(0.1)
    assert not capsys.readouterr().err


def test_ctrl_c_gives_up_a_slow_block_and_the_run_resumes_exactly(monkeypatch, tmp_path):
    options = {"draws": 400, "burnin": 100, "chains": 2, "seed": 1, "progress": False}
    whole, advance = cr.sample(cr.BUGS(COIN), {"y": 3}, **options), cr.engine.Chain.advance

    def never_ending(chain, sweeps):
        if chain.sweeps > 100:
            if chain.number == 0:
                signal.raise_signal(signal.SIGINT)
            before = -1
            while chain.sweeps > before:  # until the chain is cancelled, and its sweeps do nothing
                before = chain.sweeps
                chain.kernel.burn(1000, 0)
        return advance(chain, sweeps)

    with monkeypatch.context() as patch, pytest.warns(cr.GibbscrWarning):
        patch.setattr(cr.engine.Chain, "advance", never_ending)
        patch.setattr(blocks, "_BYTES", 2000)
        patch.setattr(blocks, "_PATIENCE", 0.05)
        stopped = cr.sample(cr.BUGS(COIN), {"y": 3}, out=tmp_path / "run.h5", **options)
    assert not stopped.finished
    assert (cr.resume(tmp_path / "run.h5", progress=False)["p"] == whole["p"]).all()


def test_a_graph_that_outgrows_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "room", lambda: memory.Room(2e7, "the limit on this job"))
    with pytest.raises(cr.ModelError, match="the limit on this job leaves too little memory"):
        CircuitBuilder().theta(np.arange(400_000))


@pytest.mark.parametrize("order", [1, -1])
def test_each_of_many_chained_statements_is_tried_only_a_few_times(monkeypatch, order):
    tries, declare = [], unroll.declare
    monkeypatch.setattr(unroll, "declare", lambda *arguments: tries.append(1) or declare(*arguments))
    statements = ["x0 ~ dnorm(0, 1)", *(f"x{k + 1} <- x{k} + 1" for k in range(60)), "y ~ dnorm(x60, 1)"]
    cr.BUGS("model {\n" + "\n".join(statements[::order]) + "\n}").compile({"y": 60}, ["x0"])
    assert len(tries) <= 3 * len(statements)


def test_burn_in_begins_with_short_trajectories_among_many_effects():
    code = """model {
      mean ~ dnorm(0, 0.01)
      sd ~ dunif(0, 5)
      for (i in 1:2000) { e[i] ~ dnorm(0, 1 / sd^2)  y[i] ~ dpois(exp(mean + e[i])) }
    }"""
    rng = np.random.default_rng(1)
    program = cr.BUGS(code).compile({"y": rng.poisson(np.exp(1 + 0.5 * rng.normal(size=2000)))})
    chain = Engine(program).chain(np.random.SeedSequence(1), 1000, 1)
    chain.advance(60)
    (hamiltonian,) = chain.workspace.find(Hamiltonian)
    trajectory = hamiltonian.metric.trajectory[0]
    assert trajectory["gradients"] / trajectory["observed"] < 30


def swallow_ctrl_c():
    """As NumPy does, if the key is pressed while it examines an operand."""
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.fixture
def default_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_a_swallowed_ctrl_c_is_raised_again_and_spares_the_cleaning_up(default_handler):
    steps = []
    with pytest.raises(KeyboardInterrupt), interrupts.insisting():
        try:
            swallow_ctrl_c()
            for _ in range(1000):
                time.sleep(0.01)
            steps.append("went on")
        finally:
            for _ in range(30):
                time.sleep(0.01)
            steps.append("cleaned up")
    time.sleep(0.25)  # no reminder is left to come
    assert steps == ["cleaned up"]


@pytest.mark.parametrize(("module", "name"), [(compiler, "collapse"), (starting, "Record"), (starting, "Stop")])
def test_a_run_does_not_begin_after_a_swallowed_ctrl_c(default_handler, monkeypatch, module, name):
    step, runs = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *arguments: swallow_ctrl_c() or step(*arguments))
    monkeypatch.setattr(starting, "run", lambda *arguments, **options: runs.append(1))
    with pytest.raises(KeyboardInterrupt):
        cr.sample(cr.BUGS(COIN), {"y": 3}, draws=10, seed=1, progress=False)
    assert not runs


def test_a_ctrl_c_that_was_obeyed_is_not_raised_again(default_handler):
    with interrupts.insisting():
        swallow_ctrl_c()
        interrupts.obeyed()
        time.sleep(0.25)


@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
@pytest.mark.parametrize("formula", ["~ state", "~ state * time"])
def test_a_sample_of_the_histories_flags_what_all_of_them_do(monkeypatch, formula):
    rng = np.random.default_rng(1)
    y = rng.integers(1, 3, (400, 5)) * (rng.random((400, 5)) < 0.4)
    data = cr.read(y[y.any(axis=1)], states=["1", "2"])
    fit = cr.sample(cr.Multistate(phi=formula, p=formula), data, burnin=10, draws=10, seed=1, progress=False)
    whole, samples, sample = fit.from_prior, [], unidentified.with_some_units
    monkeypatch.setattr(unidentified, "_NODES_IN_SAMPLE", fit.program.circuit.size // 4)
    monkeypatch.setattr(unidentified, "with_some_units", lambda *given: samples.append(1) or sample(*given))
    assert unidentified.from_prior(fit.program, fit._store.record.named, fit._centre) == whole
    assert samples
    assert bool(whole) == ("time" in formula)
