"""Plots of a fit. Each returns a matplotlib Figure, which a notebook displays and `savefig` writes to a file.

Each takes `ax`, your own axes to draw on: one, or a list with one for each panel. `survival`, `capture`, `population`,
`recruitment`, `estimates`, `density` and `response` also take a list or a dict of fits, and overlay them. So they do
when they are called again with the same `ax`; `label` then names each fit.
"""

from gibbscr.views.plots.chains import density, gelman_rubin, trace
from gibbscr.views.plots.checks import overlap, predictive
from gibbscr.views.plots.communities import species, synchrony
from gibbscr.views.plots.counts import population, recruitment
from gibbscr.views.plots.curves import response
from gibbscr.views.plots.intervals import capture, estimates, survival
from gibbscr.views.plots.maps import centres, density_map, detection_curve, movements

__all__ = [
    "capture",
    "centres",
    "density",
    "density_map",
    "detection_curve",
    "estimates",
    "gelman_rubin",
    "movements",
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
