"""The account of what the user gave, by which nothing can be accepted and then ignored.

Every option that was given, and every optional part of a file, is entered here. The step that acts on one strikes it
off. Whatever is left when the reading ends is objected to. So no reader can forget an option in silence.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gibbscr.data.wording import listed


class Objection(NamedTuple):
    """What is said of something that was not used. In the text, `{names}` stands for its name."""

    weight: Literal["refusal", "warning", "note"]
    text: str


_DOES_NOT_APPLY = Objection("refusal", "{names} does not apply to {layout}; leave it out")
_NO_SUCH_COLUMN = Objection("warning", "{names} changed nothing, since no such column is a covariate.")

_MILDER = {
    "groups": _NO_SUCH_COLUMN,
    "factors": _NO_SUCH_COLUMN,
    "unseen": Objection("warning", "{names} changed nothing, since the histories do not hold that code."),
    "period": Objection("warning", "{names} changed nothing, since the occasions were not made from dates."),
    "season_start": Objection(
        "warning", "{names} changed nothing, since the dates were not grouped into several years."
    ),
    "state": Objection("warning", "{names} changed nothing, since no row gives the state of a capture."),
    "freq": Objection("warning", "{names} changed nothing, since {layout} has no column of frequencies."),
    "sheet": Objection("note", "{names} changed nothing, since there is only one table."),
    "encoding": Objection("note", "{names} changed nothing, since the data are plain ASCII or state their encoding."),
    "decimal": Objection("note", "{names} changed nothing, since no number has a decimal mark to be read."),
    "missing": Objection("note", "{names} changed nothing, since no cell holds such a code."),
    "blank": Objection("note", "{names} changed nothing, since the histories have no empty cell."),
    "counts": Objection("note", "{names} changed nothing, since no count is above 1."),
    "zeros": Objection("note", "{names} changed nothing, since no history is all zeros."),
}
"""The options that may well be given to a file that has no need of them. Any other that goes unused is refused."""

_FLAGS = {"zeros": "--keep-zeros"}


@dataclass
class Ledger:
    layout: str = "these data"
    """Words for the kind of file, which its reader supplies."""
    _pending: dict[str, Objection] = field(default_factory=dict)
    """By the flag of an option, or by the name of a part of a file."""

    def enter_option(self, name: str) -> None:
        self._pending[_flag(name)] = _MILDER.get(name, _DOES_NOT_APPLY)

    def enter_parts(self, names: Iterable[str], objection: Objection) -> None:
        self._pending |= dict.fromkeys(names, objection)

    def strike_option(self, name: str) -> None:
        self._pending.pop(_flag(name), None)

    def strike_part(self, name: str) -> None:
        self._pending.pop(name, None)

    def objections(self) -> Iterator[Objection]:
        """What is to be said of all that was not used. Parts with the same fault share a message."""
        messages: dict[tuple[Objection, str], list[str]] = {}
        for name, objection in self._pending.items():
            option = name if name.startswith("--") else ""
            messages.setdefault((objection, option), []).append(name)
        for (objection, _), names in messages.items():
            text = objection.text.replace("{layout}", self.layout).replace("{names}", listed(names))
            yield Objection(objection.weight, text)


def _flag(name: str) -> str:
    return _FLAGS.get(name, "--" + name.replace("_", "-"))
