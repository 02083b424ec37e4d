"""How the results of an analysis show themselves, in a terminal and in a notebook."""

import textwrap
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from gibbscr.engine import Variable
from gibbscr.formatting import notebook


class Shown:
    """A result that is a sequence of paragraphs and tables."""

    def _parts(self) -> Iterable[str | pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(
            textwrap.fill(part, 80, break_on_hyphens=False, break_long_words=False)
            if isinstance(part, str)
            else "\n".join(line.rstrip() for line in part.to_string(index_names=False).splitlines())
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{escape(part)}</p>" if isinstance(part, str) else part.to_html(index_names=False)
            for part in self._parts()
        )
        return notebook("".join(parts))


def rounded(table: pd.DataFrame, decimals: Mapping[str, int]) -> pd.DataFrame:
    """The table with the named columns as text, and `-` where a value is undefined."""
    shown = table.copy()
    for name in decimals.keys() & set(table.columns):
        shown[name] = ["-" if pd.isna(value) else f"{value:z.{decimals[name]}f}" for value in table[name]]
    return shown


def element_names(output: Any) -> list[str]:
    """The names that a run's summary gives the elements of an output, or of anything with its name and axes."""
    from gibbscr.chains.summary import labels

    return labels(Variable(output.name, output.dims, output.coords, output.kind))
