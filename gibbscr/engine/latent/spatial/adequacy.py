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
from gibbscr.engine.layouts import Floats, Indices, starts
from gibbscr.program import NO_ROWS, Program, Role
from gibbscr.program.encounters import SIGMA, Encounters, Histories, owners

MOST_SHIFT = 0.25
"""Standard errors by which halving the cells may move an estimate."""
MOST_LEAK = 0.01
"""The detections of animals beyond the mask, as a share of all, which is about the share by which D is too high."""

_FINE = 0.3  # a spacing, in sigmas, that needs no test unless the animals have many detections
_STEP = 1e-4
_LEAST_INFORMATION = 0.1  # as from a vague prior, so that a flat direction does not count as a large move
_MOST_COEFFICIENTS = 40  # that are tested; those of sigma come first
_SAMPLE = 20_000  # points
_RING = 3  # the habitat that is tried beyond the mask reaches so many times as far as the mask
_WIDEST_RING = 50  # and at most so many times, since the estimate of a sigma can be all but infinite


class Adequacy(NamedTuple):
    shift: float
    leak: float
    spacing: float
    buffer: float
    """How far the mask reaches from the detectors, along most of its edge."""
    sigma: float
    """The largest."""

    def warnings(self) -> Iterator[str]:
        if self.shift > MOST_SHIFT:
            moved = f"by {self.shift:.1f} standard errors" if self.shift < 10 else "far"
            yield (
                f"THE MASK IS TOO COARSE: its cells are {self.spacing:.4g} m wide, and halving them would move the "
                f"estimates {moved}. Use cells of at most {masks.rounded(self.spacing / 2, up=False):g} m: with a "
                "buffer or a polygon, give that as --spacing"
            )
        if self.leak > MOST_LEAK:
            wider = masks.rounded(max(1.5 * self.buffer, 4 * self.sigma), up=True)
            yield (
                f"THE MASK IS TOO NARROW for a sigma of {self.sigma:.4g} m: it reaches about {self.buffer:.3g} m "
                f"from the detectors, and animals beyond it would add {self.leak:.0%} to those detected, so D is too "
                f"high by about as much. Unless the habitat truly ends there, widen it, as with --buffer {wider:g}"
            )


def adequacy(program: Program, theta: Floats) -> Adequacy:
    model = program.encounters
    assert model is not None
    parameters, habitat = program.cells.at(theta)[model.curves], model.habitat
    spacing, sigmas = 100 * float(np.sqrt(habitat.area.max())), parameters[:, SIGMA]
    detections = model.histories.detection_number.sum() / max(len(model.histories.animal), 1)
    is_fine = spacing <= sigmas.min() * min(_FINE, 1 / np.sqrt(max(detections, 1)))
    if is_fine:
        shift = 0.0
    elif 4 * len(habitat.xy) <= LIMITS["cells in a mask"]:
        shift = _shift(program, model, theta)
    else:  # too large to halve, so a rule of thumb must do
        shift = np.inf if spacing > sigmas.min() else 0.0
    leak, buffer = _leak(program, model, theta, parameters)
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
    """By one Newton step from the change in the gradient."""
    habitat = model.habitat
    pieces = np.split(habitat.xy, habitat.mask_start[1:-1])
    halved = [masks.split(Mask(xy, 100 * np.sqrt(area)), 2).xy for xy, area in zip(pieces, habitat.area, strict=True)]
    twins: list[Indices] = [np.repeat(np.arange(len(xy)), 4) for xy in pieces]
    coarse, fine = Places(program), Places(_with_masks(program, model, halved, habitat.area / 4, twins))
    free = np.flatnonzero(program.roles == Role.COEFFICIENT)
    of_sigma = np.isin(free, program.cells.index[model.curves[:, SIGMA]])
    free = free[np.argsort(~of_sigma, kind="stable")[:_MOST_COEFFICIENTS]]
    steps = _STEP * np.eye(program.size)[free]
    curvature = np.array([coarse.gradient(theta - step) - coarse.gradient(theta + step) for step in steps]) / (
        2 * _STEP
    )
    curvature = np.nan_to_num(curvature.reshape(len(free), program.size)[:, free])
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    covariance = (vectors / (np.abs(values) + _LEAST_INFORMATION)) @ vectors.T
    move = covariance @ (fine.gradient(theta) - coarse.gradient(theta))[free]
    return float(np.max(np.abs(move) / np.sqrt(np.diag(covariance)), initial=0))


def _leak(program: Program, model: Encounters, theta: Floats, parameters: Floats) -> tuple[float, float]:
    """With the least distance that a mask reaches. Beyond that distance, all is taken to be habitat."""
    habitat, hazards = model.habitat, model.hazards
    term_mask = hazards.mask[owners(hazards.term_start)]
    rings, areas, twins, reaches = [], [], [], []
    for index, xy in enumerate(np.split(habitat.xy, habitat.mask_start[1:-1])):
        used = np.unique(hazards.term_detector[term_mask == index])
        detectors, spacing = model.detectors[used] if len(used) else model.detectors, 100 * np.sqrt(habitat.area[index])
        reach = _reach(xy, spacing, detectors, model, parameters)
        ring, twin, width = np.zeros((0, 2)), np.zeros(0, int), max(spacing, reach / 8)
        if np.isfinite(reach):
            ring, twin, width = _ring(xy, spacing, detectors, reach, float(parameters[:, SIGMA].max()))
        # A mask cannot be empty, so one that needs no ring keeps a point without any area to speak of.
        rings.append(ring if len(ring) else xy[:1])
        twins.append(twin if len(ring) else np.zeros(1, int))
        areas.append(width**2 / 10_000 if len(ring) else 1e-100)
        reaches.append(reach)
    if not np.isfinite(reaches).any():
        return 0.0, np.inf
    nobody = {f.name: getattr(model.histories, f.name)[: int(f.name.endswith("_start"))] for f in fields(Histories)}
    outside = replace(model, histories=Histories(**nobody))
    beyond = Places(_with_masks(replace(program, rows=NO_ROWS), outside, rings, np.array(areas), twins)).at(theta)
    return float(np.nan_to_num(beyond.detected.sum() / Places(program).at(theta).detected.sum())), float(min(reaches))


def _reach(xy: Floats, spacing: float, detectors: Floats, model: Encounters, parameters: Floats) -> float:
    """The upper quartile of the distances from the mask's edge to the detectors; infinite if that is plainly enough.

    The nearer parts of the edge are likely to be true ones, such as shores. No shore is a rectangle, so a mask
    that fills one reaches only as far as its nearest side.
    """
    from scipy.spatial import KDTree

    low, high = xy.min(axis=0) - spacing / 2, xy.max(axis=0) + spacing / 2
    margin = float(min((detectors - low).min(), (high - detectors).min()))
    if margin > spacing / 2 and abs(np.prod((high - low) / spacing) - len(xy)) < 0.5:
        return margin if margin < model.curve.reach(float(parameters[:, SIGMA].max())) else np.inf
    farthest = distances_to(detectors, xy[:: 1 + len(xy) // _SAMPLE]).max()
    if farthest > 1.5 * model.curve.reach(float(parameters[:, SIGMA].max())):
        return np.inf
    neighbours = KDTree(xy, balanced_tree=False).query(xy, 5, distance_upper_bound=1.2 * spacing)[0]
    edge = xy[np.isinf(neighbours[:, -1])]
    return float(np.quantile(distances_to(detectors, edge if len(edge) else xy), 0.75)) + spacing / 2


def _ring(xy: Floats, spacing: float, detectors: Floats, reach: float, sigma: float) -> tuple[Floats, Indices, float]:
    """Cells beyond the reach that are no part of the mask, the nearest point of the mask to each, and their width."""
    from scipy.spatial import KDTree

    outer = max(_RING * reach, min(5 * sigma, _WIDEST_RING * reach))
    width = max(min(reach / 10, sigma / 3), outer / 60, (np.ptp(detectors, axis=0).max() + outer) / 1000)
    cells = masks.buffered(detectors, outer, width).xy
    cells = cells[distances_to(detectors, cells) > reach]
    distance, twin = KDTree(xy, balanced_tree=False).query(cells)
    return cells[distance > 0.6 * spacing], twin[distance > 0.6 * spacing], width
