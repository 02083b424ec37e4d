"""A list of the detections of several species, which becomes a row for each species at each site."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gibbscr.data.cleaning.by_row import Layout, taken
from gibbscr.data.cleaning.labels import likeness
from gibbscr.data.cleaning.records import Records, Sightings
from gibbscr.data.cleaning.suspects import SPECIES
from gibbscr.data.columns import Column, Table, side_by_side
from gibbscr.data.observations import NO_EFFORT, SEEN, UNSEEN
from gibbscr.data.options import Options
from gibbscr.data.values import Interpreter, as_factor, without_missing
from gibbscr.data.wording import counted, listed, quoted

_NO_SPECIES = re.compile(
    r"blank|empty|none|nothing|no.?(animals?|species|cv result)|false.?(trigger|positive)|misfire|set.?up|time.?lapse"
    r"|unknown|unid(entifi(ed|able))?",
    re.IGNORECASE,
)


def take_species(table: Table, layout: Layout, options: Options) -> Sightings | None:
    """Which species each row detected, if a column says so. The columns that describe a species leave the table."""
    named = [column for column in table.columns if SPECIES.fullmatch(column.name)]
    if not named:
        return None
    column = _one_spelling(_with_genus(_only_species(without_missing(named[0], options), options), table), options)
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


def _with_genus(column: Column, table: Table) -> Column:
    """Some programs give the genus and the epithet apart, and Lynx canadensis is not Cervus canadensis."""
    genus = table.get("genus")
    if genus is None or column.share(re.compile("[a-z.-]+").fullmatch) <= 0.5:
        return column
    named = column.spread([text not in ("", "NA") for text in column.levels])
    both = side_by_side(column.name, genus, column)
    codes = np.where(named, both.codes, len(both.levels))
    texts = [*both.levels, ""]
    return Column(column.name, texts, codes.astype(np.int32)).recoded(texts).take(np.arange(len(codes)))


def _only_species(column: Column, options: Options) -> Column:
    """Empty pictures and unidentified animals are no species, unless --where has chosen just them."""
    others = [text for text in column.levels if _NO_SPECIES.fullmatch(text)]
    if not others or len(others) == len(column.levels):
        return column
    options.notes.append(f"In {quoted(column.name)}, these were not taken for species: {listed(map(quoted, others))}.")
    return column.recoded(["" if text in others else text for text in column.levels])


def _one_spelling(column: Column, options: Options) -> Column:
    """Names that differ only in case, spaces or punctuation would make two species of one. The commonest stays."""
    counts, usual = np.bincount(column.codes, minlength=len(column.levels)), {likeness("NA"): ""}
    for code in np.argsort(-counts, kind="stable"):
        text = column.levels[code]
        if (spelling := usual.setdefault(likeness(text), text)) not in (text, ""):
            options.notes.append(f"In {quoted(column.name)}, {quoted(text)} was read as {quoted(spelling)}.")
    return column.recoded([usual[likeness(text)] for text in column.levels])


def ids_by_species(table: Table, sites: Column, times: list[Column], options: Options) -> Column:
    """If each visit has a row for every species, each species at each site is a unit of its own. These are its ids."""
    species = next((column for column in table.columns if SPECIES.fullmatch(column.name)), None)
    if species is None or any(species is column for column in (sites, *times)):
        return sites
    visits = np.column_stack([column.codes for column in (sites, *times)])
    visit_count, species_count = len(np.unique(visits, axis=0)), len(np.unique(species.codes))
    distinct = len(np.unique(np.column_stack([visits, species.codes]), axis=0))
    if species_count < 2 or not distinct == len(table) == visit_count * species_count:
        return sites
    options.notes.append(f"Each of the {species_count} species in {quoted(species.name)} has a row at every site.")
    for name, column in (("species", species), ("site", sites)):
        if name not in table.names:
            table.columns.append(replace(column, name=name))
    # The sites' own column stays as a covariate, by which a second table can be joined.
    table.columns = [
        replace(column, kind="factor") if column.name in (sites.name, "site") else column for column in table.columns
    ]
    return side_by_side(sites.name, species, sites, " at ")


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
