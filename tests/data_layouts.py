"""Random studies, and each layout that the readers know, written without the project's own writer."""

import io
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

import gibbscr as cr


def read(content, **options):
    return cr.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def histories(data):
    return ["".join(row) for row in np.where(data.effort == 0, ".", data.y.astype(str))]


@dataclass
class Study:
    histories: list
    freq: list
    site: list
    mass: list

    def check(self, data, *, freq=True, site=True, mass=True):
        assert histories(data) == self.histories
        assert np.where(data.lost, -data.freq, data.freq).tolist() == (self.freq if freq else [1] * len(self.freq))
        assert not site or data.covariates["site"].tolist() == self.site
        assert not mass or data.covariates["mass"].tolist() == self.mass


@st.composite
def studies(draw, characters="0011."):
    occasions, rows = draw(st.integers(2, 12)), draw(st.integers(2, 8))

    def each(values):
        return draw(st.lists(values, min_size=rows, max_size=rows))

    marked = zip(
        each(st.text(characters, min_size=occasions, max_size=occasions)),
        each(st.integers(0, occasions - 1)),
        strict=True,
    )
    return Study(
        [history[:time] + "1" + history[time + 1 :] for history, time in marked],
        each(st.sampled_from([1, 2, -1, -3, 10, 10**6])),
        [*each(st.sampled_from(["NA", "Pré salé", "a,b", "x;y"]))[1:], "north"],
        each(st.integers(-9999, 99999).map(lambda value: value / 100)),
    )


@dataclass
class Style:
    """How a program saves a table."""

    separator: str = ","
    decimal: str = "."
    quote_all: bool = False
    title: bool = False
    gaps: bool = False
    newline: str = "\n"
    encoding: str = "utf-8"

    def cell(self, value):
        text = str(value).replace(".", self.decimal) if isinstance(value, float) else str(value)
        return f'"{text}"' if self.quote_all or self.separator in text else text

    def table(self, rows):
        lines = [self.separator.join(map(self.cell, row)) + self.separator * 2 * self.gaps for row in rows]
        if self.gaps:
            lines = [*lines[:2], "", *lines[2:], self.separator * 3]
        return self.text("\n".join(["Ringing", ""] * self.title + lines))

    def text(self, text):
        return text.replace("\n", self.newline).encode(self.encoding)


styles = st.builds(
    Style,
    st.sampled_from(",;\t "),
    st.sampled_from(".,"),
    st.booleans(),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252", "mac_roman"]),
)


def _rows(study):
    return zip(study.histories, study.freq, study.site, study.mass, strict=True)


def column_rows(study, names=("ch", "freq", "site", "mass")):
    return [names, *_rows(study)]


def matrix_rows(study, heading="year_{}", start=1981):
    times = [heading.format(start + time) for time in range(len(study.histories[0]))]
    return [["site", *times, "freq", "mass"], *([site, *ch, freq, mass] for ch, freq, site, mass in _rows(study))]


def capture_rows(study):
    rows = [
        [f"{animal:03}", 2001 + time, site, mass]
        for animal, (ch, _, site, mass) in enumerate(_rows(study))
        for time, caught in enumerate(ch)
        if caught == "1"
    ]
    return [["tag", "year", "site", "mass"], *rows, rows[0]]


def inp_text(study, between="\n", inside=" "):
    records = [inside.join([ch, str(freq), str(mass)]) for ch, freq, _, mass in _rows(study)]
    return "/* a study; of\nbirds */\n" + f";{between}".join(records)


def _values(matrix):
    return ", ".join(matrix.ravel()).replace(".", "NA")


def bugs_text(study):
    y = np.array([list(history) for history in study.histories])
    mass = ",".join(map(str, study.mass))
    return f"list(n = {len(y)}, mass = c({mass}),\ny = structure(.Data = c({_values(y)}),\n.Dim = c{y.shape}))"


def dump_text(study):
    y = np.array([list(history) for history in study.histories])
    mass = ",".join(map(str, study.mass))
    return f'"y" <-\nstructure(c({_values(y.T)}), .Dim = c({len(y)}L, {y.shape[1]}L))\n`mass` <- c({mass})\n'
