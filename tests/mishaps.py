"""Runs that meet with an accident, each in a process of its own."""

import itertools
import multiprocessing
import os
import signal
import sys

import small_runs

import gibbscr as cr
from gibbscr.chains import stream, writer
from gibbscr.sampling import blocks

LENGTH = {"burnin": 60, "draws": 200}


def fit(kind, **options):
    """A short run of a "formula" model or of "bugs" code."""
    return small_runs.fit(**LENGTH | (small_runs.bugs() if kind == "bugs" else {}) | options)


def in_a_process(function, *arguments):
    """The exit code. A fork server pays for the imports once."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["gibbscr.sampling", "gibbscr.chains.stream", "gibbscr.bugs", "gibbscr.families.literature.sources", "pytest"]
    )
    process = context.Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


def _small_steps():
    """Blocks of a few draws, in a file that has to grow."""
    blocks._BYTES, stream._QUICK = 12_000, 100_000


def killed(kind, path, step, moment):
    """SIGKILL at the given call of a step. A write of draws or of a checkpoint is cut in half."""
    _small_steps()
    calls = itertools.count(1)
    put, rename = writer.Writer._put, os.replace

    def die_if(due):
        if due and next(calls) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    def torn_put(self, name, place, values):
        if name != "run/progress":
            put(self, name, place, values[: len(values) // 2])
        die_if(step in ("any", name))
        put(self, name, place, values)

    def watched_rename(*names):
        die_if(step == "rename")
        rename(*names)
        die_if(step == "rename")

    writer.Writer._put, os.replace = torn_put, watched_rename
    fit(kind, out=path)


def limited(kind, path, limit):
    """A limit on the size of files that, like a disk which others fill, gives no notice."""
    import resource

    _small_steps()
    stream.require_room = lambda *_, **__: None
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    try:
        fit(kind, out=path)
    except cr.RunError as error:
        sys.exit(2 if "Cannot write" in str(error) and ("gibbscr resume" in str(error)) == path.exists() else 1)


def terminated(path):
    advance = blocks.Chains.advance

    def signalling(self, goal, *others):
        if self.sweeps > 300:
            os.kill(os.getpid(), signal.SIGTERM)
        return advance(self, goal, *others)

    blocks.Chains.advance = signalling
    small_runs.fit(out=path, draws=50_000)
