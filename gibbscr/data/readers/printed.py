"""Code and data that were pasted from a PDF or a word processor, which print some signs in their own way."""

import re

_PLAIN_FORMS = {
    "-": "\u00ad\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d",  # hyphens, dashes and minus signs
    "~": "\u02dc\u2053\u223c\u301c\uff5e",
    "*": "\u00d7\u204e\u2217\u22c6",
    "^": "\u02c6\u2227",
    "/": "\u2044\u2215",
    ":": "\u2236",
    '"': "\u201c\u201d\u201e\u2033",
    "'": "\u2018\u2019",
    "<-": "\u2190",
    "<=": "\u2264\u2a7d",
    ">=": "\u2265\u2a7e",
    "!=": "\u2260",
    "ff": "\ufb00",  # the ligatures
    "fi": "\ufb01",
    "fl": "\ufb02",
    "ffi": "\ufb03",
    "ffl": "\ufb04",
    " ": "\u00a0\u2002\u2003\u2009\u202f",
    "": "\u200b\u200c\u200d\u2060",  # characters of no width
}
_TABLE = str.maketrans({printed: plain for plain, forms in _PLAIN_FORMS.items() for printed in forms})
_QUOTED_OR_NOT = re.compile(r'(#[^\n]*+|"(?:[^"\\]|\\.)*+")|[^"#]++')


def as_typed(text: str) -> str:
    """The text with each printed sign replaced by the keys that were typed for it."""
    return text.translate(_TABLE)


def data_as_typed(text: str) -> str:
    """The same outside quotation marks. Within them are labels, which stay as they are."""
    if text.isascii():
        return text
    return _QUOTED_OR_NOT.sub(lambda piece: piece[1] or as_typed(piece[0]), text)
