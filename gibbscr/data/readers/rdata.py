"""R's binary files, .RData and .rds, parsed by the rdata package. Functions and environments in them are ignored."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.readers.rsyntax import Value
from gibbscr.errors import DataError

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_STARTS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_DEEPEST = 20


def unpacked(content: bytes) -> bytes:
    """The content of a compressed file. Any other comes back as it is."""
    packer = next((packer for start, packer in _PACKERS.items() if content.startswith(start)), None)
    if packer is None:
        return content
    try:
        with packer.open(io.BytesIO(content)) as file:
            content = file.read(LIMITS["bytes"] + 1)
    except Exception:  # each kind of compression has its own errors
        raise DataError("this compressed file is damaged; copy or save it again") from None
    check_limit("bytes", len(content), "save only the objects that hold the data")
    return content


def is_rdata(content: bytes) -> bool:
    return content.startswith(_STARTS)


def read_rdata(content: bytes) -> list[tuple[str, Value]]:
    """Each object, with its name. That of an .rds file has none."""
    try:
        from rdata import parser
        from rdata.parser import _ascii, _xdr
    except ImportError:
        raise DataError(
            "reading R's binary files needs rdata; in R use dump(), or run: pip install 'gibbscr[r]'"
        ) from None
    constructors = {name: _limited(name, build) for name, build in parser.DEFAULT_ALTREP_MAP.items()}
    saved = content.startswith(b"RD")
    body = memoryview(content)[5 * saved :]
    base: Any = _xdr.ParserXDR if body[:1] == b"X" else _ascii.ParserASCII

    class Counting(base):
        """Each object takes a few bytes in the file, which compress to nothing, and hundreds in memory."""

        met = 0

        def expect(self, objects: int) -> None:
            check_limit("texts and other objects in an R file", self.met + objects, "in R, use write.csv()")

        def parse_R_object(self, *args: Any, **kwargs: Any) -> Any:
            self.expect(1)
            self.met += 1
            return super().parse_R_object(*args, **kwargs)

        def _parse_vector_value(self, *args: Any) -> list[Any]:
            self.expect(length := self.parse_int())  # at once, since reading up to the limit takes many seconds
            return [self.parse_R_object(*args) for _ in range(length)]

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            top = Counting(body[2:], expand_altrep=True, altrep_constructor_dict=constructors).parse_all()
        converter = _Converter()
        objects = _pairs(top.object) if saved else [("", top.object)]
        return [(name, converter.value(item, 0)) for name, item in objects if not name.startswith(".")]
    except DataError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise DataError(
            f"this R file is damaged, or holds objects that are not data ({type(error).__name__}); "
            "in R, save only the data, or write them with write.csv()"
        ) from None


def _limited(name: bytes, build: Any) -> Any:
    """R stores 1:n as three numbers, so a small file can ask for any amount of memory."""

    def checked(state: Any) -> Any:
        if name.startswith(b"compact_"):
            check_limit("cells", 10 * float(state.value[0]))
        return build(state)

    return checked


def _text(item: Any) -> str:
    item = item.referenced_object or item
    if item.info.type.name == "SYM":
        return _text(item.value)
    latin = item.info.gp & 4  # R's flag for Latin-1
    return "" if item.value is None else str(item.value.decode("cp1252" if latin else "utf-8", "replace"))


def _pairs(item: Any) -> Iterator[tuple[str, Any]]:
    while item is not None and item.info.type.name == "LIST":
        yield "" if item.tag is None else _text(item.tag), item.value[0]
        item = item.value[1]


class _Converter:
    def __init__(self) -> None:
        self.cells = 0

    def value(self, item: Any, depth: int) -> Value:
        kind, value = item.info.type.name, Value(from_r=True)
        if depth > _DEEPEST or kind not in ("LGL", "INT", "REAL", "STR", "VEC", "S4"):
            return value
        value.attributes = {name: self.value(part, depth + 1) for name, part in _pairs(item.attributes)}
        self.cells += 0 if kind == "S4" else len(item.value)
        check_limit("cells", self.cells)
        if kind == "S4":  # such as an unmarkedFrame, whose slots are its attributes
            value.items, value.attributes = [pair for pair in value.attributes.items() if pair[0] != "class"], {}
        elif kind == "VEC":
            names = value.attributes.get("names", Value()).vector
            labels = [""] * len(item.value) if names is None else names
            value.items = [(name, self.value(part, depth + 1)) for name, part in zip(labels, item.value, strict=True)]
        elif kind == "STR":
            value.vector = np.array([_text(text) for text in item.value], object)
        else:
            value.vector = np.ma.filled(np.ma.asarray(item.value).astype(np.float64), np.nan)
        return value
