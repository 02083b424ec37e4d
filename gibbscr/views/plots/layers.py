"""Several fits in one plot: given together, or drawn one after another on the same axes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from gibbscr.analysis.wording.names import distinct_names, short_names
from gibbscr.errors import RunError
from gibbscr.sampling import Fit
from gibbscr.views.plots import canvas
from gibbscr.views.plots.draws import require_draws

Fits = Fit | Sequence[Fit] | Mapping[str, Fit]

_MEMORY = "_gibbscr_layers"  # an attribute, since a weak dictionary's values would keep the axes alive


class Layer(NamedTuple):
    label: str
    fit: Fit
    choice: Any
    """What the plot shows of this fit."""


class _Drawn(NamedTuple):
    kind: str
    layers: list[Layer]
    artists: list[Artist]


def labelled(fits: Fits, label: str | None) -> list[tuple[str, Fit]]:
    """Each fit with the label that its user gave it, if any."""
    pairs: list[tuple[str, Any]]
    if isinstance(fits, Mapping):
        pairs = [(str(name), fit) for name, fit in fits.items()]
    else:
        pairs = [(label or "", fit) for fit in (fits if isinstance(fits, list | tuple) else [fits])]
    if not pairs:
        raise RunError("There is no fit to plot.")
    for _, fit in pairs:
        require_draws(fit)
    return pairs


@contextmanager
def overlaid(kind: str, new: list[Layer], ax: canvas.Target) -> Iterator[list[Layer]]:
    """The layers to draw. Those that `ax` already shows are among them, and their old marks go once all is drawn."""
    axes = canvas.given(ax)
    before = getattr(axes[0], _MEMORY, None) if axes else None
    standing = {artist for own in axes for artist in own.get_children()}
    if before and (before.kind != kind or not standing.issuperset(before.artists)):
        before = None
    layers = [*(before.layers if before else ()), *new]
    names = [layer.label for layer in layers]
    if any(layer.fit is not layers[0].fit for layer in layers):
        defaults = short_names([layer.fit.program for layer in layers])[0]
        names = distinct_names(name or default for name, default in zip(names, defaults, strict=True))
    yield [layer._replace(label=name) for layer, name in zip(layers, names, strict=True)]
    for artist in before.artists if before else ():
        artist.remove()
    if axes:
        setattr(axes[0], _MEMORY, _Drawn(kind, layers, [a for own in axes for a in _marks(own) if a not in standing]))


def _marks(axes: Axes) -> list[Artist]:
    return [*axes.lines, *axes.collections]
