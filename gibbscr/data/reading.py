"""`read`: from a file and its options to `Data`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from gibbscr.data.cleaning.joining import Join
from gibbscr.data.histories import Data
from gibbscr.data.layouts import Source
from gibbscr.data.options import Options, as_day, as_groups, as_name, as_names, as_numbers, as_occasions, as_symbol
from gibbscr.data.readers.timed import read_time_covariates
from gibbscr.data.sources import content_of, is_file, naming, second_table
from gibbscr.data.spatial.study import SpatialOptions, read_study
from gibbscr.data.wording import listed
from gibbscr.errors import GibbscrWarning


def read(
    source: Any,
    *,
    groups: Mapping[str, Sequence[Any]] | Sequence[Any] | None = None,
    inp_covariates: Sequence[str] | None = None,
    id: str | None = None,
    time: str | Sequence[str] | None = None,
    period: Literal["year", "month", "week", "day"] | None = None,
    covariates: Any = None,
    intervals: Sequence[float] | None = None,
    secondary: Sequence[int] | None = None,
    occasions: Sequence[Any] | None = None,
    histories: Sequence[str] | None = None,
    factors: Sequence[str] | None = None,
    recovery: bool | None = None,
    zeros: Literal["refuse", "keep"] = "refuse",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    where: str | Sequence[str] | None = None,
    freq: str | int | None = None,
    missing: Any = None,
    blank: Literal[0, "0", "missing"] | None = None,
    counts: bool = False,
    dead: str | int | None = None,
    unseen: str | int | None = None,
    season_start: str | None = None,
    join: Any = None,
    drop_incomplete: bool = False,
    states: bool | Sequence[Any] | None = None,
    state: str | None = None,
    unknown: str | int | None = None,
    sites: bool | Literal["detect"] | None = None,
    age: str | None = None,
    layout: Literal["m-array", "marked-recovered", "alive-dead"] | None = None,
    span: Sequence[str] | None = None,
    axes: Sequence[str] | None = None,
    traps: Any = None,
    detector: Literal["multi", "proximity", "count", "single"] | None = None,
    mask: Any = None,
    buffer: float | None = None,
    spacing: float | None = None,
    capture_covariates: Sequence[str] | None = None,
    trap_covariates: Sequence[str] | None = None,
) -> Data:
    """Read capture histories. Anything ambiguous raises DataError, and any choice made is in `Data.notes`.

    Parameters
    ----------
    source : path, open file, DataFrame, list or array
        A file in any layout; a list of histories; an animal x occasion array; or a species x animal x occasion
        array, whose all-zero rows are padding.
    groups : dict, optional
        For an .inp file, each factor's level in each frequency column: `{"sex": ["male", "female"]}`.
        For a table, the order of a factor's levels.
    inp_covariates : list of str, optional
        Names for the columns that follow the frequencies in an .inp file.
    id : str, optional
        The column that names the animal or site.
    time : str or list of str, optional
        In a table with a row per capture, the column of years, occasion numbers or dates; the columns of a date's
        year, month and day; or those of the primary period and the occasion within it.
    period : {"year", "month", "week", "day"}, optional
        How much time one occasion covers, if `time` holds dates.
    covariates : path or DataFrame, optional
        Time covariates, with a column of occasion labels that is called `time`, or as in `time`.
    intervals : list of float, optional
        The time from each occasion to the next. Zeros mark a robust design.
    secondary : list of int, optional
        The number of secondary occasions in each primary period, or of visits in each season.
    occasions : list, optional
        The labels of all occasions, in order.
    histories : str or list of str, optional
        The column of histories, the 0/1 columns (a list, or "FIRST:LAST"), or the array in BUGS data.
    factors : list of str, optional
        Columns of numbers that are codes, not amounts.
    recovery : bool, optional
        Whether the histories are live-dead pairs.
    zeros : {"refuse", "keep"}
        "keep" accepts all-zero histories: the augmentation of Jolly-Seber, or empty sites in occupancy.
    sheet : str, optional
        The sheet of a workbook, or the object in an R file.
    encoding, decimal : str, optional
        The encoding of text and the decimal mark, if they are not detected.
    where : str, optional
        A test that the rows must meet, such as `"species == 'wren' & year >= 2011"`.
    freq : str, optional
        The column that counts the animals in a row, or 1 if each row is one animal.
    missing : list, optional
        More codes for a missing value.
    blank : {0, "missing"}, optional
        Whether an empty cell in the histories is a miss, or an occasion on which nobody looked.
    counts : bool
        Whether a count above 0 is a detection.
    dead : str or int, optional
        The code for an animal found dead, or a test for the rows of dead animals.
    unseen : str or int, optional
        The code for not seen, if that is not 0, as in the data of many BUGS programs.
    season_start : str, optional
        The month and day on which each year's occasion begins, such as "07-01".
    join : path or DataFrame, optional
        Covariates with a row for each animal or site. A site that is only there had no detections.
    drop_incomplete : bool
        Whether a model leaves out the rows that lack a value which it needs.
    states : bool or list, optional
        Whether the histories' symbols are states, or the states in order. By default, clear cases are detected.
    state : str, optional
        The column of states, in a table with a row per capture.
    unknown : str or int, optional
        The symbol for an animal seen in an unknown state.
    sites : bool or "detect", optional
        Whether the rows are sites. Then all-zero histories stay, and a visit without a row was not made.
        "detect" takes them for sites if some have no detection.
    age : str, optional
        The column of ages at marking. `Age` and `age` in a formula then mean true age.
    layout : {"m-array", "marked-recovered", "alive-dead"}, optional
        A table of counts by release; a 1 at marking and another at recovery; or 1 for alive and 0 for dead.
    span : list of str, optional
        The columns of the start and the end: of the time for which an animal was followed, or of a deployment.
    axes : list of str, optional
        The order of an array's axes, from "species", "site" or "animal", "season", and "visit" or "occasion".
    traps : path, DataFrame, or a list with one for each session, optional
        The detectors of a spatial study, whose detections are then in `source`.
    detector : {"multi", "proximity", "count", "single"}, optional
        Whether a detector holds an animal, records it once on an occasion, or records every visit.
    mask : path, DataFrame or polygon, optional
        The habitat: a table of cells, or a polygon in GeoJSON. A list has one for each session.
    buffer, spacing : float, optional
        How far the habitat reaches from the detectors, and the width of its cells, in metres.
    capture_covariates, trap_covariates : list of str, optional
        Names for the last columns of secr's files, which have no header.

    Returns
    -------
    Data

    Examples
    --------
    >>> import gibbscr as cr
    >>> table = {"ring": ["a", "a", "b", "c"], "year": [2001, 2003, 2002, 1990]}
    >>> cr.read(table, id="ring", time="year", where="year > 2000").y.tolist()
    [[1, 0, 1], [0, 1, 0]]
    """
    arguments = dict(locals())
    listed_states = [] if isinstance(states, bool) else as_names(states, "states")
    options = Options(
        groups=as_groups(groups),
        inp_covariates=as_names(inp_covariates, "inp-covariates"),
        id=None if id is None else as_name(id),
        time=None
        if time is None
        else as_name(time)
        if isinstance(time, str | int)
        else ",".join(as_names(time, "time")),
        period=period,
        intervals=as_numbers(intervals, "intervals"),
        secondary=as_numbers(secondary, "secondary"),
        occasions=as_occasions(occasions),
        histories=as_names(histories, "histories"),
        factors=as_names(factors, "factors"),
        recovery=None if recovery is None else bool(recovery),
        zeros=zeros,
        sheet=None if sheet is None else as_name(sheet),
        encoding=encoding,
        decimal=decimal,
        where=[where] if isinstance(where, str) else as_names(where, "where", distinct=False),
        freq=as_symbol(freq),
        missing=as_names([missing] if isinstance(missing, int | float) else missing, "missing", distinct=False),
        blank=as_symbol(blank),
        counts=bool(counts),
        dead=as_symbol(dead),
        unseen=as_symbol(unseen),
        season_start=as_day(season_start),
        multistate=bool(states is True or listed_states or state or unknown is not None),
        states=listed_states,
        state=as_symbol(state),
        unknown=as_symbol(unknown),
        age=None if age is None else as_name(age),
        layout=layout,
        span=as_names(span, "span"),
        axes=as_names(axes, "axes"),
        spatial=traps is not None,
        sites=None if sites in (None, "detect") else bool(sites),
        detect_sites=sites == "detect",
    )
    if any(arguments[name] is not None for name in SpatialOptions.__annotations__):
        return read_study(arguments, read.__kwdefaults__ or {}, options)
    if options.sites is None and join is not None and zeros == "keep":
        options.sites = True
    options.open_ledger()
    joined = None
    if join is not None:
        with naming(join, "the joined table") as name:
            second = _for_second_table(options)
            joined = Join(second_table(join, second), name or "the joined table")
            options.notes += [f"{joined.name}: {text}" for text in second.notes]
    with naming(source) as name:
        content = content_of(source, options) if is_file(source) else None
        data, options = Source(source, content, name, joined).read(options, detect_states=states is None)
    if len(data.states) > 1 and not data.objections:
        refusal = (
            f"these data have the states {listed(data.states)}; use --model multistate, or read them without states"
        )
        data = replace(data, objections={"one state": refusal})
    if covariates is not None:
        data = _with_time_covariates(data, covariates, options)
    with naming(source):
        options.close_ledger()
    notes, warned = tuple(dict.fromkeys(options.notes)), tuple(dict.fromkeys(options.warnings))
    for text in warned:
        warnings.warn(text, GibbscrWarning, stacklevel=2)
    return replace(data, notes=notes, warnings=warned, drop_incomplete=bool(drop_incomplete))


def _for_second_table(options: Options) -> Options:
    return Options(encoding=options.encoding, decimal=options.decimal, missing=options.missing, ledger=options.ledger)


def _with_time_covariates(data: Data, source: Any, options: Options) -> Data:
    second = _for_second_table(options)
    with naming(source, "the time covariates") as name:
        names = ["time", options.time or "", options.period or "year", "occasion"]
        frame = read_time_covariates(second_table(source, second), data, names, second)
    prefix = f"{name}: " if name else ""
    options.notes += [prefix + text for text in second.notes]
    options.warnings += [prefix + text for text in second.warnings]
    return replace(data, time_covariates=frame)
