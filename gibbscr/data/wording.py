"""Pieces of messages."""

import re
from collections.abc import Iterable

from gibbscr.shell import quote


def quoted(text: object) -> str:
    """A user's text, cut to fit in a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], most: int = 12) -> str:
    texts = [text if len(text := str(item)) <= 60 and text.isprintable() else quoted(text) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")


def flag(name: str, *values: object) -> str:
    """An option as it can be pasted into a shell. Several values are a list."""
    texts = list(map(str, values))
    if len(texts) > 1 or name in ("missing", "states", "occasions", "histories", "factors"):
        texts = ['"' + text.replace('"', '""') + '"' if re.search('[,"]', text) else text for text in texts]
    text = ",".join(texts)
    word = f'"{text}"' if quote(text) != text and not re.search(r'["$%`\\]|![^=]', text) else quote(text)
    return f"--{name}{'=' if text.startswith('-') else ' '}{word}"


def fix_of_no_sampling(times: Iterable[str]) -> str:
    """The option that fixes p at 0 on these occasions."""
    cells = ",".join(f"'{time}'" if re.search(r"[^-\w. ]", time) else time for time in times)
    return flag("fix", f"p[time={cells}]=0")
