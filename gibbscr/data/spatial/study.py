"""A spatial study, from its files: the detections are held against the detectors, and both against the mask."""

import warnings
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.columns import Table, Where, among
from gibbscr.data.histories import Data
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options, as_names
from gibbscr.data.sources import naming
from gibbscr.data.spatial import files
from gibbscr.data.spatial.animals import animal_covariates, read_conditions
from gibbscr.data.spatial.detections import NOBODY, Sightings, open_detections, read_sightings, table_of
from gibbscr.data.spatial.detectors import Layout, read_layouts
from gibbscr.data.spatial.files import Lines
from gibbscr.data.spatial.habitat import by_session, mask_from_polygon, mask_from_table, open_habitat
from gibbscr.data.spatial.occasions import dated_effort, numbered_effort
from gibbscr.data.survey import DETECTORS, Detections, Floats, Mask, Session, Survey, distances_to, masks
from gibbscr.data.values import number, sorted_levels
from gibbscr.data.wording import counted, listed, quoted
from gibbscr.errors import DataError, GibbscrWarning

_REACH = 4.0  # rough sigmas, beyond which hardly any animal is detected
NO_MASK = Mask(np.zeros((0, 2)), 1.0)
_USED = {"id", "time", "period", "occasions", "freq", "where", "groups", "factors", "missing", "sheet"}
_USED |= {"encoding", "decimal", "covariates"}
"""The options of `read` that mean something here, besides those of `SpatialOptions`."""


@dataclass(frozen=True)
class SpatialOptions:
    """The arguments of `read` that are for spatial studies alone."""

    traps: Any = None
    detector: str | None = None
    mask: Any = None
    buffer: float | None = None
    spacing: float | None = None
    capture_covariates: Any = None
    trap_covariates: Any = None

    @property
    def given(self) -> list[str]:
        return [field.name for field in fields(self) if getattr(self, field.name) is not None]

    def require_sound(self) -> None:
        if self.traps is None:
            raise DataError(
                f"--{self.given[0].replace('_', '-')} is for a spatial study; give its detectors with --traps"
            )
        if not isinstance(self.detector, str) or self.detector not in (*DETECTORS, "single"):
            given = "no file says what kind they are" if self.detector is None else f"not {quoted(self.detector)}"
            raise DataError(
                f"--detector is multi for traps that hold an animal, proximity for detectors that record it once on an "
                f"occasion, or count for those that record every visit; {given}"
            )
        for name in ("buffer", "spacing"):
            value = getattr(self, name)
            if value is not None and (
                isinstance(value, bool) or not isinstance(value, Real) or not 1e-3 <= float(value) <= 1e8
            ):
                raise DataError(f"--{name} is a distance in metres, from 0.001 to 1e8, not {quoted(value)}")


def read_study(arguments: dict[str, Any], defaults: dict[str, Any], options: Options) -> Data:
    """From the arguments of `read`, which have these defaults."""
    spatial = SpatialOptions(**{field.name: arguments[field.name] for field in fields(SpatialOptions)})
    spatial.require_sound()
    for name, default in defaults.items():
        value = arguments[name]
        given = not (value is None or value is False or (isinstance(value, str) and value in (default, "detect")))
        if given and name not in _USED and name not in spatial.given:
            flag = "keep-zeros" if name == "zeros" else name.replace("_", "-")
            raise DataError(f"--{flag} does not apply to a spatial study; leave it out")
    data = _read(arguments["source"], spatial, arguments["covariates"], options)
    for text in data.warnings:
        warnings.warn(text, GibbscrWarning, stacklevel=3)
    return data


def _read(source: Any, spatial: SpatialOptions, covariates: Any, options: Options) -> Data:
    with naming(source) as name:
        opened = open_detections(source, options)
    layouts = read_detectors(spatial, _last_occasion(opened, options), options)
    with naming(source):
        sightings = _read_detections(opened, spatial, layouts, options)
        labels, chosen = _match_sessions(sightings, layouts)
        survey, ids, lost, animal = _survey(sightings, labels, chosen, spatial.detector or "", options)
        known, unusable = animal_covariates(sightings.table, animal, ids, options)
    survey, unusable_cells = with_habitat(survey, spatial, options)
    with naming(source):
        _require_explained(survey, sightings, animal)
    times = tuple(options.occasions) or None
    data = study_data(survey, ids, lost, known, times)
    if covariates is not None:
        with naming(covariates, "the covariates"):
            survey = replace(survey, conditions=read_conditions(covariates, survey, data.times, _for_others(options)))
    for layout in chosen:
        unusable |= layout.unusable
    _require_named(survey, known, options)
    notes, warned = (tuple(dict.fromkeys(texts)) for texts in (options.notes, options.warnings))
    return replace(data, survey=survey, conflicts=unusable | unusable_cells, notes=notes, warnings=warned, source=name)


def study_data(survey: Survey, ids: Any, lost: Any, covariates: pd.DataFrame, times: tuple[str, ...] | None) -> Data:
    """The survey, with the capture histories that it gives when the places are left out."""
    lengths = np.array([len(session.effort) for session in survey.sessions])
    count = int(lengths.max())
    y = np.zeros((len(ids), count), np.uint8)
    y[survey.detections.animal, survey.detections.occasion] = 1
    return Data(
        y=y,
        effort=(np.arange(count) < lengths[survey.session, None]).astype(np.uint8),
        freq=np.ones(len(ids), np.int64),
        lost=lost,
        recovered=None,
        times=times or tuple(str(place + 1) for place in range(count)),
        intervals=np.ones(count - 1),
        ids=np.array(ids, np.str_),
        covariates=covariates if covariates.size else pd.DataFrame(index=pd.RangeIndex(len(ids))),
        varying={},
        conflicts={},
        time_covariates=None,
        survey=survey,
    )


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _for_others(options: Options) -> Options:
    """What holds for the other files. They share the notes."""
    return replace(options, sheet=None, where=[], id=None, time=None, period=None)


def _last_occasion(opened: Table | Lines, options: Options) -> int:
    """The highest number of an occasion, which tells how to read the detectors' usage. It is 1 with dates."""
    if options.occasions:
        return len(options.occasions)
    if isinstance(opened, Lines):
        texts = {words[2] for words in opened.words if len(words) > 2}
    else:
        column = opened.get(options.time) if options.time else files.find(opened, files.OCCASION)
        texts = set(column.levels) if column else set()
    return int(max((abs(value) for value in map(number, texts) if abs(value) < 1e6), default=1))


def read_detectors(spatial: SpatialOptions, last: int, options: Options) -> list[dict[str | None, Layout]]:
    names, found = as_names(spatial.trap_covariates, "trap-covariates"), []
    for source in _several(spatial.traps):
        with naming(source, "the detectors") as name:
            layouts = read_layouts(source, names, last, _for_others(options))
        found.append(
            {label: replace(layout, name=name or "the table of detectors") for label, layout in layouts.items()}
        )
    if not found or (len(found) > 1 and any(None not in layouts for layouts in found)):
        raise DataError("--traps takes one file, which may have a column of sessions, or else a file for each session")
    return found


def _read_detections(
    opened: Table | Lines, spatial: SpatialOptions, layouts: list[dict[str | None, Layout]], options: Options
) -> Sightings:
    names = as_names(spatial.capture_covariates, "capture-covariates")
    if isinstance(opened, Lines):
        places = {(x, y) for file in layouts for layout in file.values() for x, y in layout.detectors.xy.tolist()}
        return read_sightings(table_of(opened, names, places, options), options, headed=False)
    if names:
        raise DataError("--capture-covariates is for a file without a header, and this one has its own; leave it out")
    return read_sightings(opened, options, headed=True)


def _match_sessions(sightings: Sightings, files_read: list[dict[str | None, Layout]]) -> tuple[list[str], list[Layout]]:
    """The sessions in order, and the layout of each."""
    session, labels = sightings.session, sorted_levels(sightings.session.levels)
    if None not in files_read[0]:
        by_session = {str(label): layout for label, layout in files_read[0].items()}
        if (row := session.find([label not in by_session for label in session.levels])) is not None:
            raise DataError(
                f"{sightings.table.where(row)} is in the session {quoted(session.at(row))}, but the detectors are "
                f"for {listed(by_session)}; give both tables the same column of sessions"
            )
        labels = sorted_levels(sightings.selection.sessions(list(by_session)))
        return labels, [by_session[label] for label in labels]
    layouts = one_for_each([layouts[None] for layouts in files_read], labels, "--traps")
    if len(files_read) < len(labels) and layouts[0].deployments is not None:
        raise DataError(
            f"there are {len(labels)} sessions, so the dates in {layouts[0].name} need a column of sessions"
        )
    return labels, layouts


def one_for_each(given: list[Any], labels: list[str], option: str) -> list[Any]:
    if len(given) not in (1, len(labels)):
        raise DataError(
            f"{option} was given {len(given)} times, but there {'is' if len(labels) == 1 else 'are'} "
            f"{counted(len(labels), 'session')} ({listed(labels)}); give it once, or once for each in that order"
        )
    return given * (len(labels) // len(given))


def _survey(
    sightings: Sightings, labels: list[str], layouts: list[Layout], kind: str, options: Options
) -> tuple[Survey, list[str], Any, Any]:
    """The survey without its masks; each animal's name and whether it was lost; and each line's animal, or -1."""
    check_limit("sessions", len(labels))
    session = sightings.session.spread([labels.index(label) for label in sightings.session.levels])
    real = sightings.animal.spread([label != NOBODY for label in sightings.animal.levels]) & (sightings.number > 0)
    if not real.any():
        raise DataError("no animal was detected, so there is nothing to fit")
    occasion, detector, sessions = sightings.occasion.copy(), np.zeros(len(real), int), []
    for index, (label, layout) in enumerate(zip(labels, layouts, strict=True)):
        rows = np.flatnonzero(real & (session == index))
        where = among(sightings.table.where, rows)
        detector[rows] = _find_detectors(sightings, rows, layout)
        if sightings.dated:
            effort, occasion[rows], in_use = dated_effort(layout, occasion[rows], detector[rows], options)
        else:
            last = sightings.selection.occasions.get(label, 0) - 1
            effort = numbered_effort(layout, np.append(occasion[session == index], last), options)
            in_use = _in_use(effort, occasion[rows], detector[rows], where, layout.name)
        if not in_use.all():
            row = int(in_use.argmin())
            raise DataError(
                f"{where(row)} has a detection at {quoted(layout.detectors.labels[detector[rows[row]]])}, which by "
                f"{layout.name} was not in use then; correct one of the two"
            )
        if not effort.any():
            raise DataError(f"no detector was in use in the session {quoted(label)}; leave it out")
        sessions.append(Session(label, layout.detectors, effort, NO_MASK))

    rows = np.flatnonzero(real)
    animal = np.full(len(real), -1)
    animal[rows] = pd.factorize(session[rows].astype(np.int64) * len(real) + sightings.animal.codes[rows])[0]
    first = rows[np.unique(animal[rows], return_index=True)[1]]
    ids = [f"{labels[session[row]]}:" * (len(labels) > 1) + sightings.animal.at(row) for row in first]
    lines = pd.DataFrame({"animal": animal, "occasion": occasion, "detector": detector, "number": sightings.number})[
        real
    ]
    lost = _losses(lines, sightings.lost[real], ids, sightings.table.where)
    if kind == "single":
        options.notes.append("Single-catch traps are fitted as multi-catch ones, which can understate g0 but hardly D.")
        kind = "multi"
    detections = _tallied(lines, kind, ids, sightings, options)
    return Survey(kind, tuple(sessions), session[first].astype(np.int32), detections), ids, lost, animal


def _find_detectors(sightings: Sightings, rows: Any, layout: Layout) -> Any:
    detectors = layout.detectors
    if sightings.detector is not None:
        given = sightings.detector.spread(np.array(sightings.detector.levels, object))[rows]
        found = pd.Index(detectors.labels, dtype=object).get_indexer(pd.Index(given, dtype=object))
    else:
        assert sightings.xy is not None
        places = {(x, y): index for index, (x, y) in enumerate(detectors.xy.tolist())}
        given = np.array([f"{x:.15g}, {y:.15g}" for x, y in sightings.xy[rows].tolist()], object)
        found = np.array([places.get((x, y), -1) for x, y in sightings.xy[rows].tolist()], int)
    if (found < 0).any():
        row = int(found.argmin())
        alike = [
            label for label in detectors.labels if label.casefold().lstrip("0") == given[row].casefold().lstrip("0")
        ]
        hint = f", though it has {quoted(alike[0])}, and labels are text" if alike else ""
        raise DataError(
            f"{sightings.table.where(int(rows[row]))} has the detector {quoted(given[row])}, which {layout.name} does "
            f"not list{hint}; correct one of the two"
        )
    return found


def _in_use(effort: Floats, occasion: Any, detector: Any, where: Where, name: str) -> Any:
    if (late := occasion >= len(effort)).any():
        row = int(late.argmax())
        raise DataError(
            f"{where(row)} has the occasion {occasion[row] + 1}, but {name} gives the usage of "
            f"{counted(len(effort), 'occasion')}; correct one of the two, or put a / before the detectors' covariates"
        )
    return effort[occasion, detector] > 0


def _losses(lines: pd.DataFrame, negative: Any, ids: list[str], where: Where) -> Any:
    """Whether each animal was removed at its last detection."""
    removed = np.full(len(ids), np.inf)
    np.minimum.at(removed, lines["animal"][negative], lines["occasion"][negative])
    if (late := lines["occasion"] > removed[lines["animal"]]).any():
        row = int(late.index[int(late.argmax())])
        raise DataError(
            f"{where(row)} has {quoted(ids[lines['animal'][row]])} after its loss, which a negative occasion marks; "
            "correct one of the two lines"
        )
    return np.isfinite(removed)


def _tallied(lines: pd.DataFrame, kind: str, ids: list[str], sightings: Sightings, options: Options) -> Detections:
    keys = {"multi": ["animal", "occasion"], "proximity": ["animal", "occasion", "detector"]}.get(kind)
    again = lines.duplicated(keys) | (lines["number"] > 1) if keys else pd.Series(False, lines.index)
    if again.any():
        row = int(again.index[int(again.argmax())])
        fault = f"{sightings.table.where(row)} has {quoted(ids[lines['animal'][row]])} more than once on an occasion"
        if kind == "multi":
            raise DataError(f"{fault}, which a trap that holds it does not allow; use --detector proximity or count")
        options.warn(
            f"{fault[:1].upper()}{fault[1:]} at one detector, as {int(again.sum()):,} lines do in all. A proximity "
            "detector counts that once. To use every detection, give --detector count"
        )
    check_limit("detections", lines["number"].sum())
    detections = Detections.tallied(*(lines[name].to_numpy() for name in lines))
    return detections if kind == "count" else detections._replace(number=np.ones_like(detections.number))


def with_habitat(
    survey: Survey, spatial: SpatialOptions, options: Options, sigma: float | None = None
) -> tuple[Survey, dict[str, str]]:
    """With a mask for each session, and why any of their covariates cannot be used. Defaults suit this sigma."""
    sigma = sigma or survey.rough_sigma
    if not sigma:
        raise DataError("all the detectors stand in one place, so the data say nothing of how far animals range")
    fine, labels = masks.fine_spacing(sigma, survey.detections), [session.label for session in survey.sessions]
    given = _several(spatial.mask)
    sources, habitats, unusable = [], [], dict[str, str]()
    for position, source in enumerate(given):
        with naming(source, "the mask"):
            habitat = None if source is None else open_habitat(source, _for_others(options))
            parts: list[Any] = [habitat]
            if isinstance(habitat, Table) and len(given) in (1, len(labels)):
                parts = by_session(habitat, labels if len(given) == 1 else [labels[position]], options)
            for part in parts:
                if isinstance(part, Table):
                    part, faults = mask_from_table(part, spatial.spacing, _for_others(options))
                    unusable |= faults
                sources.append(source)
                habitats.append(part)
    made: dict[tuple[int, bytes], Mask] = {}
    found = []
    for session, place in zip(survey.sessions, one_for_each(list(range(len(sources))), labels, "--mask"), strict=True):
        key = place, session.detectors.xy.tobytes() * (spatial.buffer is not None or habitats[place] is None)
        if key not in made:
            with naming(sources[place], "the mask"):
                made[key] = _mask(habitats[place], session.detectors.xy, spatial, sigma, fine)
        found.append(made[key])
    return survey.with_masks(found), unusable


def _mask(habitat: Any, detectors: Floats, spatial: SpatialOptions, sigma: float, fine: float) -> Mask:
    buffer, spacing = (None if value is None else float(value) for value in (spatial.buffer, spatial.spacing))
    if isinstance(habitat, Mask):
        if files.may_be_degrees(habitat.xy) and habitat.spacing < sigma / 100:
            raise DataError(f"its cells are {habitat.spacing:.2g} apart, so they look like degrees; {files.PROJECT}")
        return habitat if buffer is None else masks.clipped(habitat, detectors, buffer)
    defaults = ("buffer",) * (buffer is None and habitat is None) + ("spacing",) * (spacing is None)
    spacing = spacing or (fine if buffer is None else masks.default_spacing(detectors, buffer, fine))
    if habitat is None:
        return replace(masks.buffered(detectors, buffer or masks.default_buffer(sigma), spacing), defaults=defaults)
    return replace(mask_from_polygon(habitat, detectors, buffer, spacing), defaults=defaults)


def _require_explained(survey: Survey, sightings: Sightings, animal: Any) -> None:
    """Refuse an animal that was detected far from every place in which it could live."""
    for index, session in enumerate(survey.sessions):
        here = np.flatnonzero(survey.session[survey.detections.animal] == index)
        distance = distances_to(session.mask.xy, survey.places[here])
        if (far := distance > max(_REACH * survey.rough_sigma, session.mask.spacing)).any():
            entry = here[far.argmax()]
            lines = np.flatnonzero(animal == survey.detections.animal[entry]).tolist()
            label = session.detectors.labels[survey.detections.detector[entry]]
            row = int(
                next((line for line in lines if sightings.detector and sightings.detector.at(line) == label), lines[0])
            )
            raise DataError(
                f"{sightings.table.where(row)} has {quoted(sightings.animal.at(row))} at the detector {quoted(label)}, "
                f"{distance[far.argmax()]:,.0f} m from the nearest cell of the mask. Animals here range about "
                f"{survey.rough_sigma:,.0f} m, so the mask cannot explain it; widen the mask, or check the coordinates"
            )


def _require_named(survey: Survey, animals: pd.DataFrame, options: Options) -> None:
    """--factors and --groups may name a column of any file, but of some file."""
    tables = [animals, *(part.covariates for session in survey.sessions for part in (session.detectors, session.mask))]
    tables += [] if survey.conditions is None else [survey.conditions]
    names = list(dict.fromkeys(str(name) for table in tables for name in table))
    for option, given in (("--factors", options.factors), ("--groups", options.groups)):
        for name in given:
            if name.casefold() not in map(str.casefold, names):
                raise DataError(
                    f"{option} names {quoted(name)}, but no file has it; there are: {listed(names) or 'none'}"
                )
