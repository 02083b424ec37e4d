"""The named arrays that BUGS code is given."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.limits import check_limit
from gibbscr.data.options import Options
from gibbscr.data.readers.rdata import is_rdata
from gibbscr.data.readers.variables import Variable, as_array, is_json, parse_variables
from gibbscr.data.sources import content_of, is_file, naming
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError


def read_variables(source: Any) -> dict[str, NDArray[np.float64]]:
    """Read the named arrays that BUGS code is given. Nothing in a file is run as code.

    Parameters
    ----------
    source : path, open file, dict, or a list of these
        R's dump or plain assignments, WinBUGS's lists and rectangular tables, JSON, `.RData` or `.rds`.

    Returns
    -------
    dict of str to ndarray
        Floats, with NaN for NA. A single number has no dimensions. A factor gives its codes from 1, a data frame
        gives its columns, and text is left out.

    Examples
    --------
    >>> import io
    >>> from gibbscr.data import read_variables
    >>> read_variables(io.StringIO("list(n = 2, y = structure(.Data = c(1, 0, NA, 1), .Dim = c(2, 2)))"))["y"].tolist()
    [[1.0, 0.0], [nan, 1.0]]
    """
    found: dict[str, NDArray[np.float64]] = {}
    for one in source if isinstance(source, list | tuple) else [source]:
        with naming(one):
            for name, values in _numbers(_variables(one)):
                if name in found and not np.array_equal(found[name], values, equal_nan=True):
                    raise DataError(f"{quoted(name)} is given twice, with different values; keep one")
                found[name] = values
            check_limit("cells", sum(values.size for values in found.values()))
    return found


def _variables(source: Any) -> dict[str, Variable]:
    if isinstance(source, pd.DataFrame):
        return {"": Variable(source)}
    if isinstance(source, Mapping):
        found = {}
        for name, values in source.items():
            factor = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
            found[str(name)] = Variable(as_array(str(name), _codes(values) if factor else values))
            if found[str(name)].values.dtype == object:
                raise DataError(f"{quoted(name)} holds text; give numbers, with NaN or None for NA")
        return found
    if not is_file(source):
        raise DataError("the data must be a dict of arrays, a path, or a list of paths")
    content = content_of(source, Options())
    if isinstance(content, bytes) and not is_rdata(content):
        raise DataError("a workbook holds no named arrays; give R's dump, WinBUGS's list, JSON or an R file")
    variables = parse_variables(content)
    for variable in variables.values():  # R has no single numbers, only vectors of length 1
        if variable.values.shape == (1,) and not variable.order and not (isinstance(content, str) and is_json(content)):
            variable.values = np.reshape(variable.values, ())
    return variables


def _codes(values: Any, levels: list[str] | None = None) -> NDArray[np.float64]:
    if levels is None:
        codes = pd.Categorical(values).codes
    else:
        codes = pd.Index(list(dict.fromkeys(levels))).get_indexer(pd.Index(values.ravel())).reshape(values.shape)
    return np.where(codes < 0, np.nan, codes + 1.0)


def _numbers(variables: dict[str, Variable]) -> Iterator[tuple[str, NDArray[np.float64]]]:
    for name, variable in variables.items():
        values = variable.values
        if isinstance(values, pd.DataFrame):
            for key, column in values.items():
                if str(key) in variables and name != key:
                    continue
                if isinstance(column.dtype, pd.CategoricalDtype):
                    yield str(key), _codes(column)
                elif pd.api.types.is_numeric_dtype(column):
                    yield str(key), column.to_numpy(np.float64, na_value=np.nan)
        elif variable.levels is not None:
            yield name, _codes(values, variable.levels)
        elif values.dtype != object:
            yield name, values
