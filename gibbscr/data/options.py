"""What the user said about a file, checked, and what they are told in return."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any

from gibbscr.data.ledger import Ledger
from gibbscr.data.limits import check_limit
from gibbscr.data.symbols import whole
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

_EXPECTATIONS = ("recovery", "multistate", "sites", "detect_sites", "spatial", "ledger")
"""The fields that say what the model expects. They are not entered in the ledger, since the model checks the data."""


@dataclass
class Options:
    """The arguments of `read`. An empty list stands for an option that was not given."""

    groups: dict[str, list[str]] = field(default_factory=dict)
    inp_covariates: list[str] = field(default_factory=list)
    id: str | None = None
    time: str | None = None
    period: str | None = None
    intervals: list[float] = field(default_factory=list)
    secondary: list[float] = field(default_factory=list)
    occasions: list[str] = field(default_factory=list)
    histories: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)
    recovery: bool | None = None
    """None leaves it to the data."""
    zeros: str = "refuse"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    where: list[str] = field(default_factory=list)
    freq: str | None = None
    missing: list[str] = field(default_factory=list)
    blank: str | None = None
    counts: bool = False
    dead: str | None = None
    unseen: str | None = None
    season_start: tuple[int, int] | None = None
    multistate: bool = False
    states: list[str] = field(default_factory=list)
    state: str | None = None
    unknown: str | None = None
    age: str | None = None
    layout: str | None = None
    span: list[str] = field(default_factory=list)
    axes: list[str] = field(default_factory=list)
    sites: bool | None = None
    """None leaves it to the data."""
    elsewhere: list[str] = field(default_factory=list)
    """The columns of the other table, when two are joined."""
    detect_sites: bool = False
    detections_only: bool = False
    """Whether a table with a row per capture has no rows for misses."""
    coarsest: str = "day"
    """The shortest period that the dates can tell apart."""
    empty_explained: bool = False
    """Whether the occasions without a capture need no note, as when a likely typo made them."""
    spatial: bool = False
    """Whether the rows are detections, whose columns of animals and dates are found by their headings."""
    ledger: Ledger = field(default_factory=Ledger)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, allowed in [
            ("zeros", ("refuse", "keep")),
            ("period", (None, "year", "month", "week", "day")),
            ("layout", (None, "m-array", "marked-recovered", "alive-dead")),
            ("blank", (None, "0", "missing")),
            ("decimal", (None, ".", ",")),
        ]:
            value = getattr(self, name)
            if not isinstance(value, str | None) or value not in allowed:
                raise DataError(f"{name} is {quoted(value)}; use {' or '.join(repr(a) for a in allowed if a)}")
        if self.time is not None and self.id is None and not self.spatial:
            raise DataError("--time is for a table with a row per capture; name its column of animals with --id")
        if self.time is None and not (self.spatial or self.span):
            for name in ("period", "season_start", "state"):
                if getattr(self, name):
                    raise DataError(
                        f"--{name.replace('_', '-')} is for a table with a row per capture; give --id and --time too. "
                        "If each row has a start and an end, give --span START,END"
                    )
        if self.span and len(self.span) != 2:
            raise DataError("--span takes two columns, as in start,end")
        if self.counts and self.multistate:
            raise DataError("--counts takes every number for a detection, so there can be no states; leave it out")
        if self.unknown in ("0", ".") and not self.state:
            raise DataError(f"--unknown cannot be {self.unknown}, which means not seen; give the symbol of a sighting")
        if wrong := {self.dead, *("" if self.state else "0.")} & set(self.states):
            raise DataError(f"--states lists {quoted(wrong.pop())}, which is not a living state; leave it out")
        check_limit("states", len(self.states))
        if not all(length >= 0 for length in self.intervals):
            raise DataError("--intervals cannot be negative; give the time from each occasion to the next")
        if not all(count >= 1 and count == int(count) for count in self.secondary):
            raise DataError("--secondary takes a whole number of occasions for each primary period, as in 5,5,5")

    @property
    def pairs(self) -> bool:
        """Whether the histories are live-dead pairs."""
        return bool(self.recovery) and self.dead is None

    @property
    def symbolic(self) -> bool:
        """Whether the histories may hold more than 0 and 1."""
        return self.multistate or self.counts or self.dead is not None or self.unseen is not None

    def open_ledger(self) -> None:
        """Enter every option that was given. Each must then be struck off with `use`, by the step that acts on it."""
        defaults = Options()
        for name in (option.name for option in fields(self) if option.name not in _EXPECTATIONS):
            if getattr(self, name) != getattr(defaults, name):
                self.ledger.enter_option(name)

    def use(self, *names: str) -> None:
        for name in names:
            self.ledger.strike_option(name)

    def close_ledger(self) -> None:
        """Object to every option, and every part of the file, that nothing has used."""
        for weight, text in self.ledger.objections():
            if weight == "refusal":
                raise DataError(text)
            (self.warn if weight == "warning" else self.notes.append)(text)

    def warn(self, text: str) -> None:
        """Note a guess that could change an estimate."""
        self.notes.append(text)
        self.warnings.append(text)

    def refuse(self, layout: str, *names: str) -> None:
        """Refuse at once the options that would lead the later steps astray."""
        for name in names:
            if getattr(self, name):
                raise DataError(f"--{name.replace('_', '-')} does not apply to {layout}; leave it out")


def as_name(value: Any) -> str:
    return unicodedata.normalize("NFC", str(value)).strip()


def as_symbol(value: Any) -> str | None:
    """A name or a code, which in Python may be a number."""
    return None if value is None else whole(as_name(value))


def as_names(value: Any, option: str, *, distinct: bool = True) -> list[str]:
    names = [as_name(item) for item in _items(value, option)]
    if "" in names:
        raise DataError(f"--{option} has an empty name; separate the names with single commas")
    if distinct and len(set(names)) < len(names):
        raise DataError(f"--{option} gives a name twice; each must differ from the others")
    return names


def as_numbers(value: Any, option: str) -> list[float]:
    items = _items(value, option)
    try:
        numbers = [float(item) for item in items]
    except (TypeError, ValueError, OverflowError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise DataError(f"--{option} takes a list of finite numbers, not {quoted(value)}")
    return numbers


def as_groups(value: Any) -> dict[str, list[str]]:
    if value is None:
        return {}
    given = value if isinstance(value, Mapping) else {"group": value}
    groups = {as_name(name): as_names(levels, "groups", distinct=False) for name, levels in given.items()}
    if "" in groups or not all(groups.values()) or (isinstance(value, str) and "=" in value):
        raise DataError(
            "--groups takes a name and its levels: sex=male,female, or in Python {'sex': ['male', 'female']}"
        )
    return groups


def as_occasions(value: Any) -> list[str]:
    """Labels, in which `1981:1987` alone stands for a range."""
    labels = as_names(value, "occasions")
    if len(labels) == 1 and (ends := re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", labels[0])):
        first, last = map(int, ends.groups())
        if last <= first:
            raise DataError(f"--occasions {labels[0]} does not run forwards; give the first occasion, then the last")
        check_limit("occasions", last - first + 1, "check --occasions")
        return [str(label) for label in range(first, last + 1)]
    return labels


def as_day(value: Any) -> tuple[int, int] | None:
    """The month and day of `07-01`."""
    if value is None:
        return None
    try:
        day = date.fromisoformat("2001-" + "-".join(part.zfill(2) for part in as_name(value).split("-")))
    except ValueError:
        raise DataError(f"--season-start takes the month and then the day, as in 07-01, not {quoted(value)}") from None
    return day.month, day.day


def _items(value: Any, option: str) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, str):
        return list(value.split(","))
    if not isinstance(value, Iterable) or isinstance(value, set | frozenset | Mapping) or not getattr(value, "ndim", 1):
        raise DataError(f"--{option} takes a list, not {quoted(value)}")
    return list(value)
