"""Keeping text as text in a CSV file, which a spreadsheet would otherwise run as a formula."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@]")


def protect(text: str) -> str:
    """Put an apostrophe before a label that starts like a formula. Not for numbers, which may start with a sign."""
    return f"'{text}" if _FORMULA.match(text) else text


def unprotect(text: str) -> str:
    """Undo `protect`, and the `="007"` with which exports keep leading zeros."""
    if text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') and text.count('"') == 2 else text
