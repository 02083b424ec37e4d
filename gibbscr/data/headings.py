"""What the heading of a column, or the label of an occasion, says about it."""

import re
from itertools import groupby, pairwise

from gibbscr.data.dates import MONTH

OCCASION_STEMS = frozenset(
    "y yr year ch t time occ occasion o v visit s session survey day week month c cap capture enc det obs".split()  # noqa: SIM905
) | {""}
SITE = re.compile(
    r"(site|station|plot|point|transect|cam|place|locality|location|quadrat|pond|deployment|recorder).*", re.IGNORECASE
)


def stem(name: str) -> str:
    """What the headings of a series share: `year` for `year_1981`, and nothing for a number or a date."""
    return re.sub(r"[\W\d_]", "", MONTH.sub("", name)).casefold()


def sole_number(name: str) -> int | None:
    found = re.findall(r"[0-9]+", name)
    return int(found[0]) if len(found) == 1 and len(found[0]) < 10 and not MONTH.search(name) else None


def is_plain_series(labels: list[str] | tuple[str, ...]) -> bool:
    """Whether these headings are sure to be read as occasions, in this order."""
    stems, numbers = set(map(stem, labels)), [sole_number(label) or 0 for label in labels]
    return len(stems) == 1 and stems <= OCCASION_STEMS and all(1 < a < b for a, b in pairwise(numbers))


def period_of(name: str) -> str:
    """The primary period in the heading of a secondary occasion: `A` of `A2`, `2001` of `2001_2`."""
    return name.rstrip("0123456789").rstrip(" ._-")


def periods_in(names: list[str]) -> list[int]:
    """The columns in each primary period, if the headings show several: y1.1, y1.2, y2.1 or det991, det992, det001."""
    runs = [list(run) for _, run in groupby(names, period_of)]
    if len(runs) == 1 and not any(1900 < (sole_number(name) or 0) < 2100 for name in names):
        runs = [list(run) for _, run in groupby(names, lambda name: name[:-1])]
        if any(name[-1] != str(place) for run in runs for place, name in enumerate(run, 1)):
            return []
    return list(map(len, runs)) if len(runs) > 1 and min(map(len, runs)) > 1 else []
