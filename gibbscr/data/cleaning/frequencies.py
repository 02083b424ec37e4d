"""Signs that a covariate counts the animals that share a history."""

import re

import numpy as np
import pandas as pd

from gibbscr.data.cleaning.records import Records
from gibbscr.data.options import Options
from gibbscr.data.wording import flag, quoted
from gibbscr.errors import DataError

COUNT_NAME = re.compile(
    r"(?:n|nb|no|num|number|counts?|total)(?:[ ._]?(?:of[ ._]?)?(?:ind|animal|bird|fish|site|histor)\w*)?"
    r"|fr[eé]q\w*|eff|effectifs?|anzahl|individuals|animals|birds",
    re.IGNORECASE,
)
MANY_HISTORIES = 12


def check_counts(records: Records, named: bool, options: Options) -> None:
    """Where no history is repeated within a group, a column of whole numbers may count the animals."""
    whole = {
        name: values
        for name, values in records.covariates.items()
        if isinstance(values, np.ndarray) and (values % 1 == 0).all() and (abs(values) != 1).any()
    }
    rows, columns = records.codes.shape
    # Real animals would repeat a history long before they filled this share of the possible ones.
    crowded = rows >= MANY_HISTORIES and 4 * rows > 2 ** min(columns, 60)
    for name in [name for name in whole if COUNT_NAME.fullmatch(name) or (crowded and len(whole) == 1)]:
        others = {key: values for key, values in records.covariates.items() if key != name}
        history = np.unique(records.codes, axis=0, return_inverse=True)[1].ravel()
        likely = bool(COUNT_NAME.fullmatch(name))
        repeated = pd.DataFrame({0: history} | (others if likely else {})).duplicated().any()
        cure = f"If it counts the animals in each row, add {flag('freq', name)}"
        if likely and not (repeated or named):
            raise DataError(
                f"no history is repeated, so the column {quoted(name)} may be a frequency or a covariate. {cure} "
                "or, if each row is one animal, add --freq 1"
            )
        if likely or not (repeated or named):
            options.warn(f"The column {quoted(name)} was read as a covariate, and each row as one animal. {cure}")
