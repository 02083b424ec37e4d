"""What spatial models settle before they are fitted: a mask that was left to us, and the groups that a set shares."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gibbscr.data.histories import Data
from gibbscr.data.limits import LIMITS
from gibbscr.data.survey import Mask, Session, masks
from gibbscr.data.wording import listed
from gibbscr.engine import Engine
from gibbscr.engine.latent.spatial.adequacy import MOST_LEAK, MOST_SHIFT, adequacy
from gibbscr.errors import DataError, GibbscrError, GibbscrWarning
from gibbscr.families import Model, declare

_ROUNDS = 3
_WIDER = 1.5
_STRICTER = 0.3  # A bias that would not be worth a warning is still worth mending.


def with_suitable_mask(models: Sequence[Any], data: Data) -> Data:
    """The data with their default buffer widened, and their default cells halved, until they suit all the models."""
    survey = getattr(data, "survey", None)
    if survey is None or not all(isinstance(model, Model) and model.traits.spatial for model in models):
        return data
    defaults = {name for session in survey.sessions for name in session.mask.defaults}
    for _ in range(_ROUNDS if defaults else 0):
        engines = (Engine(model.compile(data)) for model in models)
        found = [adequacy(engine.program, engine.modes[0].theta) for engine in engines if engine.modes]
        widen = "buffer" in defaults and any(check.leak > _STRICTER * MOST_LEAK for check in found)
        halve = "spacing" in defaults and any(check.shift > MOST_SHIFT for check in found)
        if not widen and not halve:
            break
        try:
            data = _mended(models, data, widen, halve)
        except GibbscrError:  # beyond the limits, so the fit will warn of what is left
            break
    assert data.survey is not None
    settled = {session.mask: replace(session.mask, defaults=()) for session in data.survey.sessions}
    return replace(data, survey=data.survey.with_masks([settled[session.mask] for session in data.survey.sessions]))


def _mended(models: Sequence[Model], data: Data, widen: bool, halve: bool) -> Data:
    assert data.survey is not None
    sessions = data.survey.sessions
    made = {session.mask: _mended_mask(session, widen, halve) for session in sessions}
    first = made[sessions[0].mask]
    change = f"widened to {first.buffer:g} m" if widen else f"given cells of {first.spacing:.4g} m"
    survey = data.survey.with_masks([made[session.mask] for session in sessions])
    data = replace(data, survey=survey, notes=(*data.notes, f"To suit the fitted sigma, the mask was {change}."))
    for model in models:
        model.compile(data)
    return data


def _mended_mask(session: Session, widen: bool, halve: bool) -> Mask:
    mask = session.mask
    spacing = mask.spacing / (2 if halve and "spacing" in mask.defaults else 1)
    if "buffer" in mask.defaults and mask.buffer:
        buffer = masks.rounded(_WIDER * mask.buffer, up=True) if widen else mask.buffer
        return replace(masks.buffered(session.detectors.xy, buffer, spacing), defaults=mask.defaults)
    if spacing < mask.spacing and 4 * len(mask.xy) > LIMITS["cells in a mask"]:
        raise DataError("the mask would have too many cells")
    return masks.split(mask, 2) if spacing < mask.spacing else mask


def with_common_groups(models: Sequence[Any], data: Data) -> list[Any]:
    """A spatial likelihood explains each animal's group too, so models can be ranked only if they have the same."""
    if len(models) < 2 or not all(isinstance(model, Model) and model.traits.spatial for model in models):
        return list(models)
    each = [model.bind(data).groups.keys for model in models]
    keys = list(dict.fromkeys(key for used in each for key in used))
    if all(len(used) == len(keys) for used in each):
        return list(models)
    text = f"So that they can be ranked, all the models divide the animals by {listed(keys)}."
    warnings.warn(text, GibbscrWarning, stacklevel=3)
    return [declare({"model": model.name, **model._options, "size_by": keys}) for model in models]
