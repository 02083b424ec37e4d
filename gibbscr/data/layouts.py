"""Recognising a layout from its content, and handing it to its reader."""

import re
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.cleaning.assembly import assemble
from gibbscr.data.cleaning.community import split_by_species
from gibbscr.data.cleaning.joining import Join, attach
from gibbscr.data.cleaning.records import Records
from gibbscr.data.cleaning.selection import select_records, select_rows
from gibbscr.data.columns import Table
from gibbscr.data.histories import Data
from gibbscr.data.options import Options
from gibbscr.data.readers.arrays import read_array, to_array
from gibbscr.data.readers.bugs import read_bugs
from gibbscr.data.readers.captures import has_only_detections, read_captures
from gibbscr.data.readers.inp import is_headed, is_inp, read_inp, without_comments
from gibbscr.data.readers.marray import frame_grid, read_m_array
from gibbscr.data.readers.presence import is_presence, read_presence
from gibbscr.data.readers.spans import read_followed
from gibbscr.data.readers.stacked import is_stacked, unstack
from gibbscr.data.readers.variables import LabelledArray, parse_variables
from gibbscr.data.readers.wide import read_wide
from gibbscr.data.sources import Content, grid_in, holds_variables, table_in
from gibbscr.data.tables.frames import frame_table
from gibbscr.data.wording import listed
from gibbscr.errors import DataError

_ODD_SHARE, _ODD_ROWS = 0.01, 2
"""Symbols other than 1 in no more rows than this are more likely typing errors than states."""
_LARGEST_M_ARRAY = 100_000
"""A file with more bytes, or an array with more cells, is not tried as an m-array unless the options say so."""
_M_ARRAY_CURE = "add --layout m-array, and for dead recoveries --model recovery"


@dataclass
class Source:
    """What the user gave. It may be read several times, with different options."""

    given: Any
    content: Content | None
    """That of a file."""
    name: str
    join: Join | None

    def read(self, options: Options, *, detect_states: bool) -> tuple[Data, Options]:
        """The data, and the options with which they were read in the end."""
        original = deepcopy(options)
        try:
            data = self._read(options)
        except DataError as error:
            if self._is_m_array(original):
                raise DataError(f"this looks like an m-array; {_M_ARRAY_CURE}") from None
            found = self._with_states(original) if detect_states else None
            if found is None:
                raise
            refusal = f"{self.name}: {error.args[0]}" if self.name else error.args[0]
            return replace(found, objections={"one state": refusal}), original
        if options.symbolic and len(data.y) <= data.occasions and self._is_m_array(original):
            options.warn(f"This looks like an m-array, but each row was read as one animal. If it is, {_M_ARRAY_CURE}")
        return data, options

    def _read(self, options: Options) -> Data:
        found, join = self._table_or_records(options), deepcopy(self.join)
        if isinstance(found, Records):
            select_records(records := found, join, options)
        else:
            stacked = is_stacked(found, options)
            options.detections_only = (
                bool(join and options.time) and not stacked and has_only_detections(found, options)
            )
            select_rows(found, join, options)
            if stacked:
                unstack(found, options)
            if options.time is not None:
                records = read_captures(found, join.calendar if join else None, options)
            else:
                records = read_followed(found, options) if options.span else read_wide(found, options)
        if join:
            attach(records, join, options)
        split_by_species(records, options)
        return assemble(records, options, self.name)

    def _table_or_records(self, options: Options) -> Table | Records:
        content, is_m_array = self.content, options.layout == "m-array"
        if content is not None and not holds_variables(content):
            if is_m_array:
                return read_m_array(grid_in(content, options), options)
            if isinstance(content, str):
                if is_presence(content, self.name):
                    return read_presence(content, options)
                if is_inp(content, self.name):
                    return read_inp(content, options)
                if is_headed(content):
                    content = re.sub(r"(?m)^[ \t]*#.*", "", without_comments(content)[0])
            return table_in(content, options, _expected_headings(options))
        found = self._in_memory(options) if content is None else read_bugs(parse_variables(content), options)
        if isinstance(found, Records):
            return found
        return read_m_array(frame_grid(pd.DataFrame(found)), options) if is_m_array else frame_table(found, options)

    def _in_memory(self, options: Options) -> Records | pd.DataFrame | Mapping[Any, Any]:
        given = self.given
        if isinstance(given, pd.DataFrame | Mapping):
            return given
        if isinstance(given, np.ndarray) and given.dtype.names and given.ndim == 1:
            return pd.DataFrame(given)
        array = to_array(given)
        if options.layout == "m-array" and array.ndim == 2:
            return pd.DataFrame(array)
        axes = [str(axis) for axis in getattr(given, "dims", ())]  # as xarray names them
        return read_array(LabelledArray(array, axes=axes), options)

    def _is_m_array(self, options: Options) -> bool:
        """Whether it can be read as an m-array, and holds counts that no history would."""
        size = np.size(self.given) if isinstance(self.given, np.ndarray | pd.DataFrame) else len(self.content or "")
        if options.layout or options.time or size > _LARGEST_M_ARRAY or isinstance(self.given, Mapping):
            return False
        trial = Options(
            layout="m-array", recovery=options.recovery, sheet=options.sheet, histories=[*options.histories]
        )
        try:
            data = replace(self, join=None)._read(trial)
        except DataError:
            return False
        return bool(data.freq.max() > 2) and len(np.unique(data.first)) > 2

    def _with_states(self, options: Options) -> Data | None:
        """The data as multistate histories, unless their symbols could well be typing errors, counts or deaths."""
        if options.multistate or options.counts or options.time:
            return None
        options.multistate = True
        try:
            data = self._read(options)
        except DataError:
            return None
        assert data.state is not None
        if (data.first < 0).any() or data.occasions < 3 or any(len(state) > 1 for state in data.states):
            return None
        if "1" in data.states:
            other = (data.state > 0) & (data.state != data.states.index("1") + 1)
            other[np.arange(len(other)), data.last] &= data.first == data.last  # a last sighting may be a death
            few = max(_ODD_ROWS - 1, _ODD_SHARE * data.animals)
            if not all(map(str.isdigit, data.states)) or data.freq[other.any(axis=1)].sum() <= few:
                return None
        elif len(data.states) < 2:
            return None
        options.notes.append(f"The symbols {listed(data.states)} were read as states.")
        return data


def _expected_headings(options: Options) -> list[str]:
    """Names that the options give to columns, by which the header can be found."""
    named = [name for name in (options.id, options.time) if name and "," not in name]
    if options.span and not options.time:
        return options.span
    return named or [end.strip() for column in options.histories for end in re.split(r"(?<=.):(?=.)", column)]
