"""One self-contained HTML page that works offline."""

from __future__ import annotations

import html
import json
from typing import Any

# The browser itself then refuses to fetch anything, whatever the page holds.
_POLICY = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def text(value: object) -> str:
    """`value` as plain text, safe in an element or in a quoted attribute."""
    return html.escape(str(value), quote=True)


def page(title: str, body: str, *, style: str = "", script: str = "", data: Any = None) -> str:
    """A whole HTML document.

    `title` is plain text. `body`, `style` and `script` are trusted markup and code: pass
    anything a user wrote through `text`, or put it in `data`. The script finds `data`
    in the constant DATA; it must be JSON-able, with None in place of NaN and infinities.
    """
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{text(title)}</title>",
        f"<style>\n{style}</style>",
        "</head>",
        "<body>",
        body,
    ]
    if data is not None:
        lines.append(f'<script type="application/json" id="page-data">{_json(data)}</script>')
        script = f'const DATA = JSON.parse(document.getElementById("page-data").textContent);\n{script}'
    if script:
        lines.append(f"<script>\n{script}</script>")
    return "\n".join([*lines, "</body>", "</html>", ""])


def _json(data: Any) -> str:
    # Without a literal "<" no label can close the script element or open a comment.
    return json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
