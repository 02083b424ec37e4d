"""Capture histories, and a reader for each layout that they come in."""

from gibbscr.data.histories import Data
from gibbscr.data.named_arrays import read_variables
from gibbscr.data.reading import read

__all__ = ["Data", "read", "read_variables"]
