"""The marks of earlier faults in a run of a family of models."""

import re
from collections.abc import Iterator

import numpy as np

from gibbscr.engine import Likelihood
from gibbscr.errors import GibbscrError
from gibbscr.families.declarations import declare
from gibbscr.sampling.draws import Draws

_OF_DATES = re.compile(r"Dates were grouped|the year in which its season begins|Each (month|week|day) with a record")
_SAME_LIKELIHOOD = 1e-6  # relative; two builds of one model differ by rounding alone


def faults(run: Draws) -> Iterator[str]:
    data, traits, notes = run.data, run.program.traits, " ".join(run.data.notes)
    if data.checks and data.recovered is not None and (data.recovered >= 0).any() and _OF_DATES.search(notes):
        yield "put deaths with dates into the interval before the one that holds the date, and so misjudged survival"
    intervals_unused = (data.intervals != 1).any() and "Interval" not in str(run.program.declaration)
    if traits.sites and traits.dynamic and intervals_unused:
        yield "ignored the intervals between seasons"
    listed_apart = re.search("that only .* lists had no detections", notes) and "counts as surveyed" not in notes
    if traits.sites and listed_apart and _has_deployments(run):
        yield "ignored the dates of the deployments, and counted every site as surveyed on every occasion"
    if "clock of the recorder" in notes:
        yield "ignored time zones, which may be why some detections fell outside their deployments"
    yield from _misread_declaration(run)


def _has_deployments(run: Draws) -> bool:
    names = " ".join(map(str, [*run.data.covariates, *run.data.conflicts])).lower()
    return bool(re.search("start|setup", names) and re.search("end|stop|retriev", names))


def _misread_declaration(run: Draws) -> Iterator[str]:
    """Where the meaning of an option has been mended, the same declaration now gives another likelihood."""
    program, declaration = run.program, run.program.declaration
    suspects = {
        "did not fix staying in a state": any("to" in fix and "move" in fix for fix in declaration.get("fix", ())),
        "dropped the formula for the first destination where no animal stays": declaration.get("move"),
        "dropped the formula for the first states": declaration.get("initial"),
        "overruled the link that a formula names": declaration.get("link") and "logit" in str(declaration.values()),
    }
    if not any(suspects.values()):
        return
    try:
        now = declare(declaration).compile(run.data)
    except GibbscrError as error:
        yield f"accepted what is now refused ({str(error).rstrip('.')})"
        return
    theta = np.random.default_rng(0).uniform(0.1, 0.9, program.size)
    if now.parameters.labels != program.parameters.labels or not np.isclose(
        Likelihood(now).total(theta), Likelihood(program).total(theta), _SAME_LIKELIHOOD
    ):
        yield ", or ".join(fault for fault, suspected in suspects.items() if suspected)
