"""Arrays and lists of histories."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.cleaning.coding import from_cells, from_histories
from gibbscr.data.cleaning.frequencies import check_counts
from gibbscr.data.cleaning.records import Records, check_size
from gibbscr.data.columns import Table
from gibbscr.data.ledger import Objection
from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options, as_name
from gibbscr.data.readers.axes import ORDER, SEASON, SPECIES, UNIT, VISIT, named_roles, roles_of
from gibbscr.data.readers.variables import LabelledArray
from gibbscr.data.tables.frames import row_number, to_column
from gibbscr.data.values import Interpreter, frequency_column
from gibbscr.data.wording import counted, flag, quoted
from gibbscr.errors import DataError

_NAME_TAKEN = Objection("warning", "Not read, as an earlier covariate has the same name: {names}. Rename one.")


def to_array(source: Any) -> NDArray[Any]:
    try:
        array = np.ma.filled(source.astype(float), np.nan) if np.ma.isMaskedArray(source) else np.asarray(source)
    except (ValueError, TypeError):
        raise DataError("the rows are not all equally long; every history needs a value for each occasion") from None
    if not 1 <= array.ndim <= len(ORDER) or array.dtype.kind not in "biufUSOT":
        raise DataError(
            f"cannot read {quoted(type(source).__name__)} with {counted(array.ndim, 'dimension')}; give a path, a "
            "DataFrame, a list of histories, an animal x occasion array, or a species x animal x occasion array"
        )
    if not array.size:
        raise DataError("the array is empty; it needs a row for each animal")
    return array


def read_array(
    y: LabelledArray,
    options: Options,
    others: Mapping[str, Any] | None = None,
    axes: Mapping[str, list[str]] | None = None,
) -> Records:
    """`others` are the arrays beside the histories, and `axes` the names of their axes.

    Those that have a value for each row become covariates.
    """
    options.ledger.layout = "an array"
    options.refuse("an array", "time")
    roles = roles_of(y, options)
    sizes = dict(zip(roles, y.values.shape, strict=True))
    labels = {role: _distinct(names) for role, names in zip(roles, y.names, strict=False)}
    units, rows = sizes[UNIT], sizes[UNIT] * sizes.get(SPECIES, 1)
    check_size(rows, y.values.size // rows)
    flat = _arranged(np.asarray(y.values), roles).reshape(rows, -1)

    def where(row: int) -> str:
        return f"row {row % units + 1} of species {row // units + 1}" if SPECIES in roles else row_number(row)

    if flat.shape[1] > 1:
        records = from_cells([to_column(str(i + 1), flat[:, i]) for i in range(flat.shape[1])], where, options)
    elif flat.dtype.kind in "biuf":
        raise DataError(
            "a single row or column of numbers is not a set of histories; give text such as '0110', or a matrix"
        )
    else:
        records = from_histories(to_column("ch", flat.ravel()), where, options)
    if SEASON in roles:
        _set_seasons(records, sizes, labels.get(SEASON), options)
    elif len(labels.get(VISIT) or ()) == records.codes.shape[1]:
        records.labels = labels[VISIT]

    columns: dict[str, Any] = {}
    for name, values in (others or {}).items():
        short, stated = as_name(name.rpartition("$")[2]), named_roles((axes or {}).get(name, []))
        found = _covariate(short, values, stated, roles, sizes, len(options.secondary))
        if found and (short in columns or f"{short}_1" in columns):
            options.ledger.enter_parts([name], _NAME_TAKEN)
        elif found:
            options.ledger.strike_part(name)
            columns |= found
    names = labels.get(UNIT)
    if SPECIES in roles:
        species = labels.get(SPECIES) or [str(i + 1) for i in range(sizes[SPECIES])]
        columns["species"] = pd.Categorical.from_codes(np.repeat(np.arange(len(species)), units), pd.Index(species))
        if options.zeros == "keep" or options.sites:
            columns.setdefault("site", pd.Categorical(np.tile(names or np.arange(1, units + 1), len(species))))
    elif names:
        check_limit("characters in an id", max(map(len, names)))
        records.ids = np.array(names, np.str_)
    table = Table([to_column(name, values) for name, values in columns.items()], where)
    if freq := frequency_column(table, options):
        records.freq = Interpreter(table, options).counts(freq)
        table.drop([freq])
    records.covariates, records.conflicts = Interpreter(table, options).covariates(options.groups)
    if freq is None and options.freq is None:
        check_counts(records, True, options)

    caught = np.flatnonzero(records.seen.any(axis=1))
    padded = SPECIES in roles and not (options.zeros == "keep" or options.sites) and 0 < len(caught) < rows
    if roles not in ([UNIT], [UNIT, VISIT]):
        words = {UNIT: "site" if options.sites else "animal", VISIT: "visit" if SEASON in roles else "occasion"}
        options.notes.append(
            f"The array was read as {' x '.join(words.get(role, role) for role in roles)}"
            + (f", leaving out {counted(rows - len(caught), 'all-zero row')} as padding." if padded else ".")
        )
    if padded:
        records.keep(caught)
    return records


def _distinct(names: list[str] | None) -> list[str] | None:
    return names if names and all(names) and len(set(names)) == len(names) else None


def _arranged(values: NDArray[Any], roles: list[str]) -> NDArray[Any]:
    """With an axis for every role, in the order in which they are read."""
    ordered = values.transpose([roles.index(role) for role in ORDER if role in roles])
    return ordered.reshape([values.shape[roles.index(role)] if role in roles else 1 for role in ORDER])


def _set_seasons(records: Records, sizes: dict[str, int], names: list[str] | None, options: Options) -> None:
    secondary = [sizes[VISIT]] * sizes[SEASON]
    if options.secondary and options.secondary != secondary:
        raise DataError(f"the axes of the array mean {flag('secondary', *secondary)}; leave --secondary out")
    options.secondary = list(map(float, secondary))
    if names:
        records.labels = [f"{name}.{visit + 1}" for name in names for visit in range(sizes[VISIT])]


def _covariate(
    name: str, values: Any, stated: list[str] | None, roles: list[str], sizes: dict[str, int], seasons: int
) -> dict[str, Any]:
    """The columns of an array whose axes are some of those of the histories, or none if it is no such array.

    Its axes are in the order of the histories', unless it has `stated` their roles.
    """
    if not values.ndim:
        return {}
    fits_as_stated = stated is not None and tuple(map(sizes.get, stated)) == values.shape
    if (found := stated if fits_as_stated else _matching_roles(values.shape, roles, sizes)) is None:
        # A matrix may still have a column for each season, which the options and not the axes define.
        if (
            values.ndim != 2
            or roles != [UNIT, VISIT]
            or len(values) != sizes[UNIT]
            or not 0 <= seasons - values.shape[1] <= 1
        ):
            return {}
        return {f"{name}_{time}": column for time, column in enumerate(values.T, 1)}
    places = _arranged(np.arange(values.size).reshape(values.shape), found)
    seasons = sizes.get(SEASON, 1) if VISIT in found else places.shape[2]
    shape = (sizes.get(SPECIES, 1), sizes[UNIT], seasons, places.shape[3])
    places = np.broadcast_to(places, shape).reshape(shape[0] * shape[1], -1)
    cells = values if values.ndim == 1 else values.ravel()
    if SEASON not in found and VISIT not in found:
        return {name: cells[places[:, 0]]}
    return {f"{name}_{time + 1}": cells[column] for time, column in enumerate(places.T)}


def _matching_roles(shape: tuple[int, ...], roles: list[str], sizes: dict[str, int]) -> list[str] | None:
    """Where several axes are equally long, species go before rows, and seasons before visits."""
    last_time = SEASON if SEASON in roles else VISIT  # survival needs no value for the last
    choices = [list(chosen) for chosen in combinations(roles, len(shape)) if UNIT in chosen or chosen == (SPECIES,)]
    for chosen in sorted(choices, key=lambda chosen: VISIT in chosen):
        lacking = [sizes[role] - size for role, size in zip(chosen, shape, strict=True)]
        if all(
            gap == 0 or (gap == 1 and role == last_time and len(shape) > 1)
            for role, gap in zip(chosen, lacking, strict=True)
        ):
            if SEASON in chosen and VISIT in chosen and any(lacking):
                continue
            return chosen
    return None
