"""A list of the detections of several species, which becomes a row for each species at each site."""

import numpy as np
import pandas as pd

from gibbscr.data.cleaning.by_row import Layout, taken
from gibbscr.data.cleaning.labels import likeness
from gibbscr.data.cleaning.records import Records, Sightings
from gibbscr.data.cleaning.suspects import SPECIES
from gibbscr.data.columns import Column, Table
from gibbscr.data.observations import NO_EFFORT, SEEN, UNSEEN
from gibbscr.data.options import Options
from gibbscr.data.values import Interpreter, as_factor, without_missing
from gibbscr.data.wording import counted, quoted


def take_species(table: Table, layout: Layout, options: Options) -> Sightings | None:
    """Which species each row detected, if a column says so. The columns that describe a species leave the table."""
    named = [column for column in table.columns if SPECIES.fullmatch(column.name)]
    if not named:
        return None
    column = _one_spelling(without_missing(named[0], options), options)
    species, known = as_factor(column).remove_unused_categories(), column.spread(list(map(bool, column.levels)))
    if not known.all():
        options.notes.append(
            f"{counted(int((~known).sum()), 'row')} without a species, from {table.where(int(known.argmin()))}, "
            "did not count as detections."
        )
    if not known.any():
        return None
    rows = np.flatnonzero(known)
    first = rows[np.unique(species.codes[rows], return_index=True)[1]]
    of_species = [
        other
        for other in table.columns
        if len(other.levels) > 1 and (other.codes[rows] == other.codes[first[species.codes[rows]]]).all()
    ]
    table.drop([named[0], *of_species])
    described = Table([other.take(first) for other in of_species if other.name != column.name], table.where)
    lenient = Options(missing=options.missing, decimal=options.decimal)
    traits = Interpreter(described, lenient).covariates({})[0]
    traits |= dict.fromkeys([column.name, "species"], species[first])
    if len(first) > 1:
        options.notes.append(f"Each of the {len(first)} species in {quoted(column.name)} has a row at every site.")
    return Sightings(layout.animal[rows], layout.occasion[rows], species.codes[rows].astype(np.intp), traits)


def _one_spelling(column: Column, options: Options) -> Column:
    """Names that differ only in case, spaces or punctuation would make two species of one. The commonest stays."""
    counts, usual = np.bincount(column.codes, minlength=len(column.levels)), {likeness("NA"): ""}
    for code in np.argsort(-counts, kind="stable"):
        text = column.levels[code]
        if (spelling := usual.setdefault(likeness(text), text)) not in (text, ""):
            options.notes.append(f"In {quoted(column.name)}, {quoted(text)} was read as {quoted(spelling)}.")
    return column.recoded([usual[likeness(text)] for text in column.levels])


def split_by_species(records: Records, options: Options) -> None:
    """Replace each site's row by one for each species. A site was watched for all species alike."""
    sightings = records.sightings
    if sightings is None:
        return
    assert records.ids is not None
    sites, count = len(records.codes), len(sightings.traits["species"])
    records.keep(np.tile(np.arange(sites), count))
    records.codes = np.where(records.codes == NO_EFFORT, np.uint8(NO_EFFORT), np.uint8(UNSEEN))
    records.codes[sightings.species * sites + sightings.site, sightings.occasion] = SEEN
    for name, values in sightings.traits.items():
        records.covariates[name] = taken(values, np.repeat(np.arange(count), sites))
    if count > 1:
        for name in (options.id or "site", "site"):
            records.covariates.setdefault(name, pd.Categorical(records.ids))
        names = zip(records.covariates["species"], records.ids, strict=True)
        records.ids = np.array([f"{species} at {site}" for species, site in names], np.str_)
