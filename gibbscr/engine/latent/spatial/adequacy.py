"""Whether a mask suits the fitted sigma. One that is too coarse biases sigma and g0, and one too narrow biases D.

Both are measured, and not guessed: the likelihood is computed again with the cells halved, and beyond the mask's edge.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from gibbscr.data.limits import LIMITS
from gibbscr.data.survey import Mask, distances_to, masks
from gibbscr.engine.latent.spatial.places import Places
from gibbscr.engine.latent.spatial.tiling import cell_side
from gibbscr.engine.layouts import Floats, Indices, starts
from gibbscr.program import NO_ROWS, Program, Role
from gibbscr.program.encounters import HECTARE, SIGMA, Encounters, Histories, owners

MOST_SHIFT = 0.25
"""Standard errors by which halving the cells may move an estimate."""
MOST_LEAK = 0.01
"""The detections of animals beyond the mask, as a share of all, which is about the share by which D is too high."""

_FINE = 0.3  # a spacing, in sigmas, that needs no test unless the animals have many detections
_PARTS = 4  # into which a cell falls when its sides are halved
_STEP = 1e-4  # of the central differences of the gradient
_LEAST_INFORMATION = 0.1  # as from a vague prior, so that a flat direction does not count as a large move
_MOST_COEFFICIENTS = 40  # that are tested; those of sigma come first
_MOST_SHOWN = 10  # standard errors; one Newton step says no more of a longer move than that it is long
_WIDER_BUFFER, _USUAL_BUFFER = 1.5, 4  # the advice is the larger: so many times the present buffer, or so many sigmas

# The edge of a mask.
_SAMPLE = 20_000  # points, among which the farthest from the detectors is looked for
_AMPLE = 1.5  # a mask that reaches so many times as far as the detection curve is not searched for its edge
_NEIGHBOURS = 4  # of a point within a lattice; one with fewer lies on the edge
_NEIGHBOURING = 1.2  # spacings, which is more than a side and less than a diagonal
_EDGE_QUANTILE = 0.75  # of the edge's distances from the detectors, which is taken for the mask's reach

# The ring of habitat that is tried beyond the mask.
_RING = 3  # it reaches at least so many times as far as the mask,
_RING_SIGMAS = 5  # and so many sigmas,
_WIDEST_RING = 50  # but at most so many times as far, since the estimate of a sigma can be all but infinite
_CELLS_IN_REACH, _CELLS_IN_SIGMA = 10, 3  # its cells are fine enough if so many span both of those lengths
_MOST_CELLS_OUTWARDS, _MOST_CELLS_ACROSS = 60, 1000  # but to bound the work, no more span the ring, or the whole study
_OUTSIDE = 0.6  # spacings from the nearest point of the mask, beyond which a cell's centre is clear of that cell
_NO_AREA = 1e-100  # a mask cannot be empty, so one that needs no ring keeps one point with this area


class Adequacy(NamedTuple):
    shift: float
    """As in MOST_SHIFT."""
    leak: float
    """As in MOST_LEAK."""
    spacing: float
    """Of the coarsest mask, in metres."""
    buffer: float
    """How far the mask reaches from the detectors, along most of its edge."""
    sigma: float
    """The largest."""

    def warnings(self) -> Iterator[str]:
        if self.shift > MOST_SHIFT:
            moved = f"by {self.shift:.1f} standard errors" if self.shift < _MOST_SHOWN else "far"
            yield (
                f"THE MASK IS TOO COARSE: its cells are {self.spacing:.4g} m wide, and halving them would move the "
                f"estimates {moved}. Use cells of at most {masks.rounded(self.spacing / 2, up=False):g} m: with a "
                "buffer or a polygon, give that as --spacing"
            )
        if self.leak > MOST_LEAK:
            wider = masks.rounded(max(_WIDER_BUFFER * self.buffer, _USUAL_BUFFER * self.sigma), up=True)
            yield (
                f"THE MASK IS TOO NARROW for a sigma of {self.sigma:.4g} m: it reaches about {self.buffer:.3g} m "
                f"from the detectors, and animals beyond it would add {self.leak:.0%} to those detected, so D is too "
                f"high by about as much. Unless the habitat truly ends there, widen it, as with --buffer {wider:g}"
            )


def adequacy(program: Program, theta: Floats) -> Adequacy:
    model = program.encounters
    assert model is not None
    habitat, sigmas = model.habitat, program.cells.at(theta)[model.curves[:, SIGMA]]
    spacing = cell_side(habitat.area.max())
    detections = model.histories.detection_number.sum() / max(len(model.histories.animal), 1)
    # An animal's n detections place its centre to about sigma / sqrt(n), and the cells must be finer than that.
    is_fine = spacing <= sigmas.min() * min(_FINE, 1 / np.sqrt(max(detections, 1)))
    if is_fine:
        shift = 0.0
    elif _PARTS * len(habitat.xy) <= LIMITS["cells in a mask"]:
        shift = _shift(program, model, theta)
    else:  # too large to halve, so a rule of thumb must do
        shift = np.inf if spacing > sigmas.min() else 0.0
    leak, buffer = _leak(program, model, theta, float(sigmas.max()))
    return Adequacy(shift, leak, spacing, buffer, float(sigmas.max()))


def _with_masks(program: Program, model: Encounters, xy: list[Floats], area: Floats, twins: list[Indices]) -> Program:
    """With other points in each mask, each of which has the density of its twin among the old ones."""
    habitat = model.habitat
    first = habitat.density_start
    density = np.concatenate([habitat.density[first[k] + twins[mask]] for k, mask in enumerate(habitat.mask)])
    mask_start = starts([len(points) for points in xy]).astype(np.int32)
    habitat = replace(habitat, xy=np.vstack(xy), mask_start=mask_start, area=area, density=density)
    return replace(program, encounters=replace(model, habitat=habitat))


def _shift(program: Program, model: Encounters, theta: Floats) -> float:
    """The most standard errors by which halving the cells moves a coefficient, as one Newton step forecasts it."""
    habitat = model.habitat
    pieces = np.split(habitat.xy, habitat.mask_start[1:-1])
    halved = [masks.split(Mask(xy, cell_side(area)), 2).xy for xy, area in zip(pieces, habitat.area, strict=True)]
    twins: list[Indices] = [np.repeat(np.arange(len(xy)), _PARTS) for xy in pieces]
    coarse, fine = Places(program), Places(_with_masks(program, model, halved, habitat.area / _PARTS, twins))
    free = np.flatnonzero(program.roles == Role.COEFFICIENT)
    of_sigma = np.isin(free, program.cells.index[model.curves[:, SIGMA]])
    free = free[np.argsort(~of_sigma, kind="stable")[:_MOST_COEFFICIENTS]]
    steps = _STEP * np.eye(program.size)[free]
    differences = [coarse.gradient(theta - step) - coarse.gradient(theta + step) for step in steps]
    curvature = np.nan_to_num(np.reshape(differences, (len(free), program.size))[:, free] / (2 * _STEP))
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    covariance = (vectors / (np.abs(values) + _LEAST_INFORMATION)) @ vectors.T
    move = covariance @ (fine.gradient(theta) - coarse.gradient(theta))[free]
    return float(np.max(np.abs(move) / np.sqrt(np.diag(covariance)), initial=0))


class _Ring(NamedTuple):
    xy: Floats
    twin: Indices
    """The nearest point of the mask to each."""
    area: float
    """Of each, in hectares."""


def _leak(program: Program, model: Encounters, theta: Floats, sigma: float) -> tuple[float, float]:
    """The share of detections that animals beyond the masks would add, and the least distance that a mask reaches.

    Beyond the distance that it reaches, all is taken to be habitat. `sigma` is the largest.
    """
    habitat, hazards = model.habitat, model.hazards
    mask_of_term = hazards.mask[owners(hazards.term_start)]
    rings, reaches = [], []
    for index, xy in enumerate(np.split(habitat.xy, habitat.mask_start[1:-1])):
        used = np.unique(hazards.term_detector[mask_of_term == index])
        detectors = model.detectors[used] if len(used) else model.detectors
        spacing = cell_side(habitat.area[index])
        reach = _reach(xy, spacing, detectors, model.curve.reach(sigma))
        ring = _ring(xy, spacing, detectors, reach, sigma) if np.isfinite(reach) else None
        rings.append(ring or _Ring(xy[:1], np.zeros(1, int), _NO_AREA))
        reaches.append(reach)
    if not np.isfinite(reaches).any():
        return 0.0, np.inf

    without_animals = replace(model, histories=_no_histories(model.histories))
    places, twins, areas = [ring.xy for ring in rings], [ring.twin for ring in rings], [ring.area for ring in rings]
    outside = _with_masks(replace(program, rows=NO_ROWS), without_animals, places, np.array(areas), twins)
    beyond, within = (Places(each).at(theta).detected.sum() for each in (outside, program))
    return float(np.nan_to_num(beyond / within)), float(min(reaches))


def _no_histories(histories: Histories) -> Histories:
    """Empty arrays of the same types. The bounds of lists keep their first entry, which is 0."""
    lengths = {field.name: 1 if field.name.endswith("_start") else 0 for field in fields(Histories)}
    return Histories(**{name: getattr(histories, name)[:length] for name, length in lengths.items()})


def _reach(xy: Floats, spacing: float, detectors: Floats, needed: float) -> float:
    """How far most of the mask's edge is from the detectors, or infinity if that is plainly as far as is `needed`.

    The nearer parts of the edge are likely to be true ones, such as shores. No shore is a rectangle, so a mask
    that fills one reaches only as far as its nearest side.
    """
    from scipy.spatial import KDTree

    low, high = xy.min(axis=0) - spacing / 2, xy.max(axis=0) + spacing / 2
    margin = float(min((detectors - low).min(), (high - detectors).min()))
    is_rectangle = round(np.prod((high - low) / spacing)) == len(xy)
    if is_rectangle and margin > spacing / 2:
        return margin if margin < needed else np.inf
    if distances_to(detectors, xy[:: 1 + len(xy) // _SAMPLE]).max() > _AMPLE * needed:
        return np.inf
    tree = KDTree(xy, balanced_tree=False)
    distances, _ = tree.query(xy, 1 + _NEIGHBOURS, distance_upper_bound=_NEIGHBOURING * spacing)  # the first is itself
    edge = xy[np.isinf(distances[:, -1])]
    return float(np.quantile(distances_to(detectors, edge if len(edge) else xy), _EDGE_QUANTILE)) + spacing / 2


def _ring(xy: Floats, spacing: float, detectors: Floats, reach: float, sigma: float) -> _Ring | None:
    """The cells beyond the reach that are no part of the mask, if there are any."""
    from scipy.spatial import KDTree

    outer = max(_RING * reach, min(_RING_SIGMAS * sigma, _WIDEST_RING * reach))
    extent = np.ptp(detectors, axis=0).max() + outer
    fine_enough = min(reach / _CELLS_IN_REACH, sigma / _CELLS_IN_SIGMA)
    width = max(fine_enough, outer / _MOST_CELLS_OUTWARDS, extent / _MOST_CELLS_ACROSS)
    cells = masks.buffered(detectors, outer, width).xy
    cells = cells[distances_to(detectors, cells) > reach]
    distance, twin = KDTree(xy, balanced_tree=False).query(cells)
    is_outside = distance > _OUTSIDE * spacing
    return _Ring(cells[is_outside], twin[is_outside], width**2 / HECTARE) if is_outside.any() else None
