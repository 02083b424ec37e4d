"""What was read of a spatial study, for `describe`."""

from typing import Any

import numpy as np

from gibbscr.data.survey import Session, Survey, squared_ranges
from gibbscr.data.wording import counted, listed


def headline(survey: Survey) -> str:
    """The part of a line about the data that is the survey's."""
    most = max(len(session.detectors.labels) for session in survey.sessions)
    parts = [f"{counted(int(survey.detections.number.sum()), 'detection')} at {most} {survey.detector} detectors"]
    if len(survey.sessions) > 1:
        parts.append(counted(len(survey.sessions), "session"))
    return ", ".join(parts)


def overview(survey: Survey) -> dict[str, Any]:
    """The facts about the survey, in types that JSON can hold."""
    animal, number = survey.detections.animal, survey.detections.number
    return {
        "detector": survey.detector,
        "detections": int(number.sum()),
        "detected_again": int((np.bincount(animal, number) > 1).sum()),
        "detected_elsewhere": int((squared_ranges(survey.places, survey.detections) > 1e-6).sum()),
        "spread": survey.spread,
        "sessions": {session.label: _session(survey, index, session) for index, session in enumerate(survey.sessions)},
    }


def _session(survey: Survey, index: int, session: Session) -> dict[str, Any]:
    here, mask = survey.session[survey.detections.animal] == index, session.mask
    return {
        "occasions": len(session.effort),
        "animals": int((survey.session == index).sum()),
        "detections": int(survey.detections.number[here].sum()),
        "detectors": len(session.detectors.labels),
        "detectors_visited": len(np.unique(survey.detections.detector[here])),
        "detector_spacing": session.detectors.spacing,
        "detector_covariates": list(session.detectors.covariates),
        "effort": float(session.effort.sum()),
        "mask_cells": len(mask.xy),
        "mask_spacing": mask.spacing,
        "mask_hectares": mask.area,
        "mask_buffer": mask.buffer,
        "mask_covariates": list(mask.covariates),
    }


def facts(survey: Survey) -> list[tuple[str, str]]:
    """The overview as headings and text. What all sessions share is said once."""
    known = overview(survey)
    rows = [
        ("detections", str(known["detections"])),
        ("detected again", f"{known['detected_again']} animals, {known['detected_elsewhere']} at another detector"),
        ("spread", f"{known['spread']:.4g} m, the root pooled spatial variance, which is a rough sigma"),
    ]
    sessions = {label: _in_words(session, survey.detector) for label, session in known["sessions"].items()}
    for heading in next(iter(sessions.values())):
        texts = {label: lines[heading] for label, lines in sessions.items()}
        if len(set(texts.values())) == 1:
            rows.append((heading, next(iter(texts.values()))))
        else:
            rows += [(f"{heading} {listed([label])}", text) for label, text in texts.items()]
    if survey.conditions is not None:
        rows.append(("other covariates", listed(survey.conditions, 30)))
    return rows


def _in_words(session: dict[str, Any], detector: str) -> dict[str, str]:
    def with_covariates(text: str, names: list[str]) -> str:
        return f"{text}; covariates: {listed(names, 30)}" if names else text

    detectors = f"{session['detectors']:,} {detector}, {session['detector_spacing']:.4g} m apart"
    mask = f"{session['mask_cells']:,} cells of {session['mask_spacing']:.6g} m, {session['mask_hectares']:,.6g} ha"
    if session["mask_buffer"]:
        mask += f", within {session['mask_buffer']:g} m of a detector"
    return {
        "session": f"{counted(session['animals'], 'animal')}, {counted(session['detections'], 'detection')} at "
        f"{counted(session['detectors_visited'], 'detector')}, {counted(session['occasions'], 'occasion')}, "
        f"effort {session['effort']:,.6g}",
        "detectors": with_covariates(detectors, session["detector_covariates"]),
        "mask": with_covariates(mask, session["mask_covariates"]),
    }
