"""Plots of a fit. Each returns a matplotlib Figure, which a notebook displays and `savefig` writes to a file."""

from gibbscr.views.plots.chains import density, gelman_rubin, trace
from gibbscr.views.plots.checks import overlap, predictive
from gibbscr.views.plots.communities import species, synchrony
from gibbscr.views.plots.curves import response
from gibbscr.views.plots.intervals import capture, estimates, population, recruitment, survival

__all__ = [
    "capture",
    "density",
    "estimates",
    "gelman_rubin",
    "overlap",
    "population",
    "predictive",
    "recruitment",
    "response",
    "species",
    "survival",
    "synchrony",
    "trace",
]
