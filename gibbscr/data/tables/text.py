"""From a file to clean text: its size, its encoding and its line ends."""

import codecs
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.options import Options
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\ud800-\udfff]")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook; save it as .xlsx or CSV",
    b"\x89HDF": "an HDF5 file, perhaps a run, and not capture histories; `gibbscr summary` reads a run",
    b"%PDF": "a PDF document; save the table as CSV",
    b"{\\rtf": "a rich-text document; save it as plain text",
}
_CODE_PAGES = {"cp1252": "Windows-1252", "mac_roman": "Mac Roman"}
_LETTERS = "áàâäãåæçéèêëíìîïñóòôöõøœßúùûüý"
_SIGNS = "°µ’–\xa0"  # noqa: RUF001
_RARE = "±²³×«»€£§©‘“”—…šž"  # noqa: RUF001


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            check_limit("bytes", os.fstat(file.fileno()).st_size)
            content = bytearray()
            # A pipe has no size to ask for.
            while len(content) <= LIMITS["bytes"] and (piece := file.read(1 << 20)):
                content += piece
    except DataError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"cannot open {os.fspath(path)!r}: {reason}; check the path") from None
    check_limit("bytes", len(content))
    return bytes(content)


def decode(content: bytes, options: Options) -> str:
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise DataError(f"this file is {kind}")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), options.encoding)
    is_plain = content.isascii() and b"\0" not in content
    if not (is_plain or any(content.startswith(mark) for mark, _ in _MARKS)):
        options.use("encoding")
    if encoding is None and content[:400].count(0) > len(content[:400]) / 3:
        encoding = "utf-16-be" if content[:400:2].count(0) > content[1:400:2].count(0) else "utf-16-le"
    try:
        return clean(content.decode(encoding or "utf-8"))
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
        if encoding is None and b"\0" in content:
            raise DataError("this file is binary, not text; save the table as CSV or .xlsx") from None
        if encoding is not None or not content.decode("utf-8", "ignore").isascii():
            raise DataError(
                f"line {line} is not {encoding or 'UTF-8'} text, so the file is damaged, or in another encoding "
                "or in two; save it as UTF-8, or name its encoding with --encoding"
            ) from None
        return clean(_decode_code_page(content, line, options))
    except (LookupError, UnicodeError, TypeError):
        raise DataError(f"--encoding {quoted(encoding)} is unknown; try utf-8, utf-16, cp1252 or mac_roman") from None


def _decode_code_page(content: bytes, line: int, options: Options) -> str:
    """Any bytes are valid in an 8-bit code page, so take the one in which they spell likely words."""
    start = re.search(rb"[\x80-\xff]", content)
    assert start is not None
    sample = b" " + content[max(0, start.start() - 30) : start.start() + 1_000_000]
    pairs = Counter(sample[match.start() - 1 : match.end()] for match in re.finditer(rb"[\x80-\xff]", sample))

    def likely(encoding: str) -> int:
        total = 0
        for pair, count in pairs.items():
            before, letter = list(pair.decode(encoding, "replace"))
            capital = letter in _LETTERS.upper() and not before.islower()
            total += count * (3 if letter in _LETTERS + _SIGNS else 2 if capital else 1 if letter in _RARE else -3)
        return total

    best = max(_CODE_PAGES, key=likely)
    text = content.decode(best, "replace")
    # Other scripts come as runs of such bytes, and western accents singly.
    in_runs = sum(count for pair, count in pairs.items() if pair[0] > 127)
    if likely(best) <= 0 or in_runs > max(1, pairs.total() / 3) or "\ufffd" in text:
        raise DataError(
            f"line {line} is in an encoding other than UTF-8, UTF-16, Windows-1252 or Mac Roman; "
            "save the file as UTF-8, or name its encoding, as in --encoding cp1251"
        )
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[max(0, start.start() - 20) : start.start() + 30])
    options.notes.append(
        f"The text was read as {_CODE_PAGES[best]}, which gives {quoted(word and word[0])} on line {line}. "
        "If that is wrong, use --encoding."
    )
    return text


def clean(text: str) -> str:
    """One kind of line end, one spelling of each accent, and nothing invisible."""
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")  # DOS ends a file with Ctrl-Z
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))
    if found := CONTROL.search(text):
        raise DataError(
            f"line {line_at(text, found.start())} holds the control character {found[0]!r}, so the file is damaged "
            "or not plain text; remove it, or save the table again as CSV"
        )
    if not text or text.isspace():
        raise DataError("the file is empty; check that it was saved")
    check_limit("rows", text.count("\n"))
    return text


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def pieces(text: str, end: str) -> Iterator[str]:
    """`text.split(end)`, without holding all the pieces at once."""
    start = 0
    while (stop := text.find(end, start + (1 << 18))) >= 0:
        yield from text[start:stop].split(end)
        start = stop + 1
    yield from text[start:].split(end)
