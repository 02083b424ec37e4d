"""What each axis of an array of histories stands for."""

import re

from gibbscr.data.options import Options
from gibbscr.data.readers.variables import LabelledArray
from gibbscr.data.wording import flag, listed, quoted
from gibbscr.errors import DataError

SPECIES, UNIT, SEASON, VISIT = ORDER = ("species", "site", "season", "visit")
"""The roles, in the order in which the axes are read. A unit is a site or an animal."""

_NAMES = {
    SPECIES: re.compile(r"species|spec|spp?|taxon|taxa", re.I),
    UNIT: re.compile(r"(n?site|station|plot|point|camera|location|unit|animal|ind(ividual)?|bird|id)s?", re.I),
    SEASON: re.compile(r"(n?season|n?year|yr|primary|session|period)s?", re.I),
    VISIT: re.compile(r"(n?visit|occ(asion)?|survey|n?rep(licate)?|secondary|night|day|week|time)s?", re.I),
}
_MOST_VISITS = 10
"""A middle axis no longer than this, and shorter than the first, more likely counts visits than animals."""


def roles_of(y: LabelledArray, options: Options) -> list[str]:
    """The role of each axis: by the names in the file, or else by --axes, or else by the shape."""
    shape = y.values.shape
    if len(shape) == 1:
        return [UNIT]
    options.use("axes")
    given = _roles(options.axes)
    if options.axes and (given is None or len(given) != len(shape)):
        raise DataError(
            f"--axes needs a name for each of the {len(shape)} axes: site or animal; visit or occasion; and season or "
            "species if there are such, as in --axes site,season,visit"
        )
    if len(y.axes) == len(shape) and (named := _roles(y.axes)):
        if given and given != named:
            options.warn(f"The file names its axes {listed(y.axes)}, and so they were read, in spite of --axes.")
        return named
    if given:
        return given
    if len(shape) == 2:
        return [UNIT, VISIT]
    if len(shape) > 3:
        raise DataError(f"the array has {len(shape)} axes; say what they are, as in --axes species,site,season,visit")
    return _guess(y, options)


def named_roles(names: list[str]) -> list[str] | None:
    """The roles of the axes of a covariate, if it names them all."""
    roles = list(map(_role, names))
    return roles if roles and all(roles) and len(set(roles)) == len(roles) else None


def _role(name: str) -> str:
    return next((role for role, pattern in _NAMES.items() if pattern.fullmatch(name)), "")


def _roles(names: list[str]) -> list[str] | None:
    """The roles that these names stand for. One name may be unknown, if only one role is left for it."""
    roles = list(map(_role, names))
    if SEASON in roles and VISIT not in roles and "" not in roles:  # with one visit each, the seasons are the occasions
        roles[roles.index(SEASON)] = VISIT
    lacking = [role for role in (UNIT, VISIT) if role not in roles]
    if roles.count("") == 1 == len(lacking) and (lacking == [UNIT] or len(roles) > 2):
        roles[roles.index("")] = lacking.pop()
    return roles if all(roles) and not lacking and len(set(roles)) == len(roles) else None


def _guess(y: LabelledArray, options: Options) -> list[str]:
    rows, second, third = y.values.shape
    seasons_last, seasons_first = [UNIT, VISIT, SEASON], [UNIT, SEASON, VISIT]
    years = [
        bool(labels) and all(re.search("(19|20)[0-9]{2}$", text) for text in labels or ()) for labels in y.names[:3]
    ]
    fits_last, fits_first = options.secondary == [second] * third, options.secondary == [third] * second
    if fits_last and fits_first and years[1] == years[2]:
        options.warn(
            f"The array has {second} seasons of {third} visits, so its axes could be in either order. It was read as "
            "site x visit x season, which --axes site,visit,season confirms. Otherwise add --axes site,season,visit"
        )
    if fits_first and second > 1 and (not fits_last or years[1] > years[2]):
        return seasons_first
    if fits_last:
        return seasons_last
    if options.secondary and sum(options.secondary) != third:
        raise DataError(
            f"--secondary does not fit an array of {quoted(f'{rows} x {second} x {third}')}; leave it out, and give "
            "the order of the axes, as in --axes site,visit,season"
        )
    if rows > second <= _MOST_VISITS:
        options.warn(
            f"The array has {rows} species of {second} rows each, which --axes species,site,visit confirms. If it has "
            f"{third} seasons instead, add {flag('axes', *seasons_last)} or, if it has {second}, add "
            f"{flag('axes', *seasons_first)}"
        )
    return [SPECIES, UNIT, VISIT]
