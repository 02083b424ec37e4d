"""The command line: arguments in, text out.

Each command is the module of its name, with `add_arguments(parser)` and `run(args)`. Only the chosen one is
imported, and it imports numpy inside `run`, so that help comes at once.
"""

import argparse
import atexit
import errno
import gc
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from gibbscr import __version__, activity, files, shell
from gibbscr.cli.parsing import Parser
from gibbscr.errors import GibbscrError, GibbscrWarning
from gibbscr.formatting import sentence
from gibbscr.interrupts import insisting

COMMANDS = {
    "describe": "show what was read from a data file",
    "fit": "sample a model's posterior, and summarise it",
    "resume": "finish an interrupted run, or extend a finished one",
    "summary": "summarise a run, also one that is still going or was killed",
    "salvage": "copy the draws of a damaged run file that are still good",
    "gof": "test the fit of the Cormack-Jolly-Seber model",
    "mle": "fit models of any family by maximum likelihood, and rank them by AICc",
    "check": "check a run's fit to its data, and what its parameters owe to their priors",
    "verify": "hold a run against a second, plain sampler",
    "compare": "rank runs of the same data by LOO, WAIC and DIC",
    "select": "fit a set of candidate models, rank them, and average their estimates",
    "synchrony": "estimate how far the survival of several species varies in step",
    "region": "estimate the number of animals in a part of a spatial model's mask",
    "plot": "save a plot of a run",
    "report": "write one HTML page about a run",
    "methods": "write a paragraph about a run for a paper, with its references",
    "simulate": "draw one data set from a named design or any model, with its true values",
    "study": "simulate and fit many data sets, and measure bias and coverage",
    "explain": "list the latent paths behind one history, with their probabilities",
    "replay": "write a page that plays single-site beside block updates of the latent states",
    "export": "write a run's model as BUGS code, or its draws as CODA or CSV files",
    "models": "list the published models, or show one",
    "install-r": "install the R package, which runs scripts written for WinBUGS, JAGS and NIMBLE",
    "answer-r": "answer one call of the R package, which runs this command itself",
}

_HELP_BY_FAMILY = ("fit", "mle", "select")

# The arguments that name a file to read, in any command, each with words of its own for what the file holds.
# No output replaces one, and each may be a pattern.
_INPUTS = {
    "data": "the data",
    "more_data": "some of the data",
    "like": "the study to copy",
    "covariates": "the covariates",
    "traps": "the detectors",
    "mask": "the mask",
    "area": "the region",
    "join": "the covariates to join",
    "model": "the model",
    "inits": "the initial values",
    "run": "the run",
    "runs": "one of the runs",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 0, or 2 for bad input, or 128 plus the signal that stopped it."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        # The process is ours. Searching the objects of numpy and pandas for cycles, as they are imported and again
        # at exit, would take a good share of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label that the terminal cannot show must not cost the results
            stream.reconfigure(errors="backslashreplace")
    GibbscrError.command_line = True
    try:
        with insisting(), warnings.catch_warnings():
            warnings.simplefilter("always", GibbscrWarning)
            warnings.showwarning = partial(_show_warning, set())
            status = _dispatch(words)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("gibbscr: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except (GibbscrError, OSError, MemoryError) as error:
        if _is_closed_pipe(error):
            # The reader has all it wants. Python flushes once more as it exits, and must find something open.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        print(f"gibbscr: error: {sentence(_explain(error))}", file=sys.stderr)
        return 2
    finally:
        GibbscrError.command_line = False
    return status


def _dispatch(words: list[str]) -> int:
    parser = Parser(
        prog="gibbscr",
        description="Bayesian capture-recapture models, fitted by a compiled Gibbs sampler.",
        epilog="`gibbscr COMMAND --help` lists a command's options.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gibbscr {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, job in COMMANDS.items():
        command = commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.", allow_abbrev=False)
        if words[:1] == [name]:
            module = import_module(f"gibbscr.cli.{name.replace('-', '_')}")
            module.add_arguments(command)
            if name in _HELP_BY_FAMILY and {"-h", "--help"} & set(words):
                import_module("gibbscr.cli.family_help").narrow(command, words[1:])
    try:
        args = parser.parse_args([shell.from_home(word) for word in words])
        _expand_patterns(args)
        args.command_line = shlex.join(["gibbscr", *words])
        inputs = {content: getattr(args, name, None) for name, content in _INPUTS.items()}
        with files.protecting(inputs), activity.shown(not getattr(args, "quiet", False)):
            module.run(args)
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def _expand_patterns(args: argparse.Namespace) -> None:
    for name in _INPUTS:
        given = getattr(args, name, None)
        if isinstance(given, list):
            setattr(args, name, [match for word in given for match in shell.matches(word)])
        elif isinstance(given, str):
            first, *others = shell.matches(given)
            if others:
                raise GibbscrError(f"{given} matches {1 + len(others)} files, and only one is wanted. Name it.")
            setattr(args, name, first)


def _show_warning(said: set[str], message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    """A command says each thing once."""
    if str(message) in said:
        return
    said.add(str(message))
    activity.clear_line()
    source = "" if issubclass(category, GibbscrWarning) else f" ({category.__name__})"
    print(f"gibbscr: warning{source}: {sentence(str(message))}", file=sys.stderr)


def _is_closed_pipe(error: Exception) -> bool:
    """Windows reports one as an invalid argument."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and invalid and not sys.stdout.isatty())


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Stream the draws to a file with --out, or keep fewer of them with --thin."
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)
