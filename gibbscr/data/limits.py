"""The largest input that is read. Each limit is checked before the memory that it guards is taken."""

from gibbscr.errors import DataError

LIMITS = {
    "bytes": 250_000_000,
    "rows": 5_000_000,
    "columns": 10_000,
    "cells": 100_000_000,
    "values made by ranges and repeats": 10_000_000,
    "values in JSON": 10_000_000,
    "texts and other objects in an R file": 1_000_000,
    "steps of a test, over all rows": 500_000_000,
    "occasions": 1_000,
    "secondary occasions in one period": 255,
    "states": 100,
    "animals": 1_000_000_000,
    "characters in an id": 100,
    "detectors": 200_000,
    "detections": 10_000_000,
    "cells in a mask": 2_000_000,
    "sessions": 1_000,
}


def check_limit(what: str, count: float, cure: str = "split the study, or check that this is the right file") -> None:
    if count > LIMITS[what]:
        raise DataError(f"{count:,.0f} {what} are beyond the limit of {LIMITS[what]:,}; {cure}")
