"""A spatial study's survey as numbers and JSON, which is how a run file holds it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gibbscr.data.archive import Arrays, pack_frame, pack_text, require, stored_array, unpack_frame, unpack_text
from gibbscr.data.survey import DETECTORS, Detections, Detectors, Mask, Session, Survey
from gibbscr.errors import DataError


def pack(survey: Survey, arrays: Arrays) -> dict[str, Any]:
    """Add the survey's arrays, and return its description. A layout or a mask that sessions share is stored once."""
    layouts = list(dict.fromkeys(session.detectors for session in survey.sessions))
    masks = list(dict.fromkeys(session.mask for session in survey.sessions))
    arrays |= {"survey_session": survey.session, "survey_detections": np.array(survey.detections)}
    meta: dict[str, Any] = {"detector": survey.detector, "layouts": [], "masks": [], "sessions": []}
    for index, layout in enumerate(layouts):
        arrays |= {f"layout_{index}": layout.xy, f"layout_{index}_labels": pack_text(list(layout.labels))}
        meta["layouts"].append(pack_frame(layout.covariates, f"layout_{index}", arrays))
    for index, mask in enumerate(masks):
        arrays[f"mask_{index}"] = mask.xy
        covariates = pack_frame(mask.covariates, f"mask_{index}", arrays)
        meta["masks"].append([mask.spacing, covariates, mask.buffer, list(mask.defaults)])
    for index, session in enumerate(survey.sessions):
        arrays[f"session_{index}"] = session.effort
        meta["sessions"].append([session.label, layouts.index(session.detectors), masks.index(session.mask)])
    if survey.conditions is not None:
        meta["conditions"] = pack_frame(survey.conditions, "conditions", arrays)
    return meta


def unpack(meta: Mapping[str, Any], arrays: Mapping[str, Any], animals: int) -> Survey:
    try:
        return _unpack(meta, arrays, animals)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"the stored survey is damaged: {error}") from None


def _unpack(meta: Mapping[str, Any], arrays: Mapping[str, Any], animals: int) -> Survey:
    def finite(name: str, columns: int) -> Any:
        values = stored_array(arrays, name, np.float64, (len(arrays[name]), columns))
        require(values.size and np.isfinite(values).all(), f"{name} is empty or not finite")
        return values

    layouts, masks, sessions = [], [], []
    for index, columns in enumerate(meta["layouts"]):
        labels, xy = tuple(unpack_text(arrays[f"layout_{index}_labels"])), finite(f"layout_{index}", 2)
        require(len(labels) == len(xy), "the detectors do not each have a label")
        layouts.append(Detectors(labels, xy, unpack_frame(columns, f"layout_{index}", arrays, len(xy))))
    for index, (spacing, columns, buffer, defaults) in enumerate(meta["masks"]):
        xy = finite(f"mask_{index}", 2)
        require(0 < spacing < np.inf, "a mask has no spacing")
        covariates = unpack_frame(columns, f"mask_{index}", arrays, len(xy))
        masks.append(Mask(xy, float(spacing), covariates, buffer and float(buffer), tuple(map(str, defaults))))
    for index, (label, layout, mask) in enumerate(meta["sessions"]):
        effort = finite(f"session_{index}", len(layouts[layout].labels))
        sessions.append(Session(str(label), layouts[layout], effort, masks[mask]))

    session = stored_array(arrays, "survey_session", np.int32, (animals,))
    detections = Detections(*stored_array(arrays, "survey_detections", np.int32, np.shape(arrays["survey_detections"])))
    require(meta["detector"] in DETECTORS and session.min() >= 0 and np.min(detections) >= 0, "a code is unknown")
    require(np.array_equal(np.unique(detections.animal), np.arange(animals)), "an animal has no detection")
    for index in np.unique(session):
        made = detections.take(session[detections.animal] == index)
        require((sessions[index].effort[made.occasion, made.detector] > 0).all(), "a detector was not in use")
    conditions = None
    if "conditions" in meta:
        conditions = unpack_frame(meta["conditions"], "conditions", arrays, len(arrays["conditions_0"]))
    return Survey(meta["detector"], tuple(sessions), session, detections, conditions)
