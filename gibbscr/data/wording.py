"""Pieces of messages."""

from collections.abc import Iterable


def quoted(text: object) -> str:
    """A user's text, cut to fit in a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], most: int = 12) -> str:
    texts = [text if len(text := str(item)) <= 60 and text.isprintable() else quoted(text) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")
