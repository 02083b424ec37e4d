"""Faults of earlier releases that a stored run can be seen to have. docs/runs.md lists those that leave no trace.

Each check looks for the fault's own mark in what the file holds, so that a sound run is not warned of.
"""

import re
import shlex
import warnings
from collections.abc import Iterator

from gibbscr.chains.record import Record
from gibbscr.errors import GibbscrWarning
from gibbscr.sampling.draws import Draws

_MENDED = (0, 3)  # the first release without these faults
_OPENING = "This run was made by gibbscr"
_MAY_BE_REPEATED = ("--prior", "--fix", "--groups", "--where", "--missing", "--derive", "--traps")
_CHANGE_NO_ESTIMATE = ("--out", "--jobs", "--chains", "--thin", "--latent", "--monitor", "--variables", "--level")


def faults(run: Draws) -> tuple[str, ...]:
    """A warning for each fault, which asks for the run to be repeated."""
    record = run._store.record
    version = str(record.build["gibbscr"])
    if tuple(map(int, re.findall(r"\d+", version)[:2])) >= _MENDED:
        return tuple(note for note in record.notes if note.startswith(_OPENING))  # It was extended by this release.
    from gibbscr.sampling.outdated import code, families

    of_its_kind = families.faults if run.program.traits.declared else code.faults
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GibbscrWarning)
        found = [*_repeated_options(record), *of_its_kind(run)]
    lines = (" ".join(fault.split()) for fault in found)
    return tuple(f"{_OPENING} {version}, which {line}. Fit it again." for line in lines)


def _repeated_options(record: Record) -> Iterator[str]:
    words = shlex.split(record.invocation) if record.invocation.startswith("gibbscr ") else []
    values: dict[str, set[str]] = {}
    for word, following in zip(words, [*words[1:], "--"], strict=False):
        flag, equals, value = word.partition("=")
        if flag.startswith("--") and (equals or not following.startswith("--")):
            values.setdefault(flag, set()).add(value if equals else following)
    for flag, given in values.items():
        if len(given) > 1 and flag not in (*_MAY_BE_REPEATED, *_CHANGE_NO_ESTIMATE):
            yield f"used only the last of the {len(given)} values of the option {flag.removeprefix('--')}"
