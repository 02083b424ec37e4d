"""Turns a program into arrays for the compiled kernels, chooses the updates, and runs one chain."""

from gibbscr.engine.processor import load_kernels

load_kernels()  # before the modules below import them

# ruff: noqa: E402
from gibbscr.engine.chain import LAYOUT, Chain
from gibbscr.engine.core import Engine
from gibbscr.engine.likelihood import Likelihood
from gibbscr.engine.outputs import Variable

__all__ = ["LAYOUT", "Chain", "Engine", "Likelihood", "Variable"]
