"""Masks and regions as users give them: a table of cells, or a polygon in GeoJSON."""

import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.columns import Table
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.sources import content_of, is_file
from gibbscr.data.spatial import files
from gibbscr.data.spatial.files import Lines
from gibbscr.data.survey import Floats, Mask, masks, median_spacing
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError

_TOLERANCE = 0.02  # the share by which a mask's stated spacing may differ from its own, as after a change of projection
_SAMPLE = 1_000  # cells whose shape is measured
_NEIGHBOURS = 40  # of a cell, among which one in another row is looked for
_FEWEST_SQUARE = 0.25  # The cells of a patchy mask often lack a neighbour, so only this share must look square.
_NO_SHAPELY = (
    "a polygon needs shapely; install it with `pip install gibbscr[spatial]`, or give the mask as a table of cells"
)


def open_habitat(source: Any, options: Options) -> Any:
    """A table of cells, or a shapely polygon."""
    shape = getattr(source, "__geo_interface__", None)
    if isinstance(source, Mapping) and isinstance(source.get("type"), str):
        shape = source
    if is_file(source):
        content = content_of(source, options)
        if isinstance(content, str) and content.lstrip().startswith("{"):
            try:
                shape = json.loads(content)
            except (ValueError, RecursionError) as error:
                raise DataError(f"this is not GeoJSON: {error}") from None
        source = io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)
    if shape is not None:
        return _polygon(shape)
    if isinstance(source, np.ndarray) and source.ndim == 2 and source.shape[1] == 2:
        source = pd.DataFrame(source, columns=["x", "y"])
    found = files.open_table(source, options, files.X)
    if not isinstance(found, Lines):
        return found
    width = found.common_length(found.words, "value")
    if width < 2:
        raise DataError(f"line {found.numbers[0]} should hold a cell's x and y")
    return found.table(["x", "y", *files.covariate_names((), found.comment[2:], width - 2, "")])


def by_session(table: Table, labels: list[str], options: Options) -> list[Table]:
    """The cells of each of these sessions, or the whole table if it has no column of sessions."""
    session = files.find(table, files.SESSION)
    if session is None:
        return [table]
    files.require_filled(table, session)
    if lacking := [label for label in labels if label not in session.levels]:
        raise DataError(
            f"it has cells for the sessions {listed(session.levels)}, but none for {quoted(lacking[0])}; add them, or "
            "remove the column of sessions to give all the same mask"
        )
    if spare := [label for label in session.levels if label not in labels]:
        options.notes.append(f"The mask's cells for {listed(spare)} are not used.")
    parts = files.split_by(table, session)
    return [parts[label] for label in labels]


def mask_from_table(table: Table, spacing: float | None, options: Options) -> tuple[Mask, dict[str, str]]:
    """With the reasons why any covariates cannot be used."""
    if (habitat := files.find(table, ["habitat"])) and habitat.name == "HABITAT":
        kept = np.flatnonzero(files.numbers_of(table, habitat, options) == 1)
        if not len(kept):
            raise DataError("no cell has 1 in the column HABITAT")
        options.notes.append(f"The mask keeps the {len(kept):,} of {len(table):,} cells that have 1 in HABITAT.")
        table.drop([habitat])
        table.keep(kept)
    elif habitat and set(habitat.levels) == {"0", "1"}:
        options.warn(
            f"The mask's column {quoted(habitat.name)} is taken for a covariate, so its cells with 0 count as habitat "
            "too. To leave them out, call it HABITAT."
        )
    check_limit("cells in a mask", len(table), "make the cells larger")
    xy = files.coordinates(table, options)
    if (again := pd.DataFrame(xy).duplicated().to_numpy()).any():
        raise DataError(f"{table.where(int(again.argmax()))} repeats a cell, which would count twice; remove it")
    found = median_spacing(xy)
    if spacing is None and not found:
        raise DataError("a mask of one cell needs its size; give it with --spacing")
    areas = _areas_between(xy)
    if len(areas) and np.mean(np.abs(np.sqrt(areas) / found - 1) <= _TOLERANCE) < _FEWEST_SQUARE:
        if spacing is None:
            raise DataError(
                f"its cells are not on a square grid: neighbours are {found:.6g} m apart, but a cell seems to cover "
                f"{np.median(areas):.6g} square metres, and the density depends on that area. Use square cells, or "
                "give the square root of a cell's area as --spacing"
            )
        found = float(np.sqrt(np.median(areas)))
    if spacing and found and abs(spacing / found - 1) > _TOLERANCE:
        options.warn(
            f"The cells of the mask are {found:.6g} m apart, but --spacing makes each {spacing:g} m wide, which "
            "changes their area and so the density. It does not lay the mask out anew, so leave it out if unsure."
        )
    covariates, unusable = files.covariates_of(table, options)
    return Mask(xy, spacing or found, covariates), unusable


def _areas_between(xy: Floats) -> Floats:
    """For some cells, the parallelogram of the steps to the nearest cell, and to the nearest in another direction.

    On any regular lattice that is the area of a cell. Cells in a single line give none.
    """
    from scipy.spatial import KDTree

    if len(xy) < 3:
        return np.zeros(0)
    sample = xy[:: 1 + len(xy) // _SAMPLE]
    distance, neighbour = KDTree(xy, balanced_tree=False).query(sample, min(_NEIGHBOURS, len(xy)))
    steps = xy[neighbour] - sample[:, None]
    areas = np.abs(steps[:, 1:2, 0] * steps[..., 1] - steps[:, 1:2, 1] * steps[..., 0])
    is_aside = areas > 0.5 * distance[:, 1:2] * distance  # by more than 30 degrees
    return np.asarray(areas[np.arange(len(sample)), is_aside.argmax(axis=1)][is_aside.any(axis=1)])


def mask_from_polygon(polygon: Any, detectors: Floats, buffer: float | None, spacing: float) -> Mask:
    """The whole polygon, or the part of it within the buffer."""
    refuse_degrees(polygon, detectors)
    if buffer is None:
        return masks.within_polygon(polygon, spacing)
    around = masks.buffered(detectors, buffer, spacing)
    kept = masks.inside(polygon, around.xy)
    if not kept.any():
        raise DataError(f"no part of the polygon lies within {buffer:g} m of a detector; check its coordinates")
    return replace(around, xy=around.xy[kept])


def refuse_degrees(polygon: Any, points: Floats) -> None:
    """GeoJSON is in degrees unless its writer was told otherwise. `points` are places of the study, in metres."""
    corners = np.reshape(polygon.bounds, (2, 2))
    tiny = np.ptp(corners, axis=0).max() < np.ptp(points, axis=0).max() / 20
    if (
        files.may_be_degrees(corners)
        and (tiny or not files.may_be_degrees(points))
        and not masks.inside(polygon, points).any()
    ):
        raise DataError(
            f"the polygon's corner {corners[0, 0]:g}, {corners[0, 1]:g} looks like degrees; save it in the same "
            "projection as the detectors, in metres"
        )


def _polygon(shape: Any) -> Any:
    try:
        import shapely
    except ImportError:
        raise DataError(_NO_SHAPELY) from None
    try:
        parts = [shapely.geometry.shape(geometry) for geometry in _geometries(shape)]
    except DataError:
        raise
    except (shapely.errors.ShapelyError, LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise DataError(f"this is not a polygon in GeoJSON: {error}") from None
    for place, part in enumerate(parts, 1):
        if not part.is_valid:
            raise DataError(f"polygon {place} is not valid: {shapely.is_valid_reason(part)}; repair it in a GIS")
    polygon = shapely.union_all(parts)
    if not polygon.area > 0:
        raise DataError("the GeoJSON holds no polygon with an area")
    shapely.prepare(polygon)
    return polygon


def _geometries(shape: Any) -> Iterator[Any]:
    kind = shape["type"]
    if kind in ("Polygon", "MultiPolygon"):
        yield shape
    elif kind == "Feature":
        yield from _geometries(shape["geometry"])
    elif kind in ("FeatureCollection", "GeometryCollection"):
        for member in shape["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _geometries(member)
    else:
        raise DataError(f"the GeoJSON holds a {str(kind)[:40]}, which has no area; keep only polygons")
