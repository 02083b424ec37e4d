"""Named designs: the studies that the sources simulate, and others for examples and benchmarks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gibbscr.families import (
    CJS,
    JS,
    Closed,
    DynamicOccupancy,
    KnownFate,
    Model,
    Multistate,
    Pradel,
    Recovery,
    RobustDesign,
    Spatial,
    published,
)
from gibbscr.simulation.layout import Layout

Random = np.random.Generator
SEXES = {"sex": ["female", "male"]}


class Plan(NamedTuple):
    model: Model
    layout: Layout
    values: dict[str, Any]


@dataclass(frozen=True)
class Design:
    summary: str
    occasions: Sequence[int]
    plan: Callable[[list[str], Random], Plan]
    """Takes the labels of the occasions, so that a design can be made longer or shorter."""

    @property
    def model(self) -> Model:
        return self.plan(list(map(str, self.occasions)), np.random.default_rng(0)).model


def _entry(first: float, times: list[str]) -> list[float]:
    """This share is there at the start, and the rest enter evenly."""
    return [first, *[(1 - first) / (len(times) - 1)] * (len(times) - 1)]


def _grouse(times: list[str], _: Random) -> Plan:
    values = {"mean.phi": 0.7, "mean.p": 0.5, "b": _entry(0.34, times)}
    return Plan(published("js-superpopulation", augment=500), Layout(animals=400), values)


def _woodpeckers(times: list[str], _: Random) -> Plan:
    values = {"mean.phi": 0.75, "mean.p": 0.6, "sigma2": 1.0, "b": _entry(0.37, times)}
    return Plan(published("js-heterogeneity", augment=300), Layout(animals=300), values)


def _two_sexes(times: list[str], _: Random) -> Plan:
    values = {"phi": {"female": 0.5, "male": 0.75}, "p": 0.4, "b": _entry(0.3, times)}
    return Plan(JS(phi="~ sex", augment=500), Layout(animals=300, groups=SEXES), values)


def _constant_entry(times: list[str], _: Random) -> Plan:
    return Plan(JS(entry="~ 1", augment=500), Layout(animals=500), {"phi": 0.5, "p": 0.6, "b": _entry(0.4, times)})


def _recoveries(times: list[str], _: Random) -> Plan:
    values = {"phi": 0.5, "p": 0.6, "r": 0.2, "b": _entry(0.1, times)}
    return Plan(JS(recovery="~ 1", augment=500), Layout(animals=500), values)


def _bats(times: list[str], _: Random) -> Plan:
    # The book prints no estimates of entry.
    values = {"mean.phi": 0.743, "mean.p": 0.725, "sigma2": 0.477, "b": _entry(0.1, times)}
    return Plan(published("js-random-time", augment=300), Layout(animals=206), values)


def _random_time(times: list[str], _: Random) -> Plan:
    marked = [300, *[0] * (len(times) - 1)]
    return Plan(published("cjs-random-time"), Layout(animals=marked), {"beta0": 1.4, "sigma2": 0.5, "mean.p": 0.5})


def _community(times: list[str], rng: Random) -> Plan:
    species, rare = 10, 2
    group = rng.integers(3, size=species)
    phi = rng.uniform(np.array([0.1, 0.3, 0.5])[group], np.array([0.3, 0.7, 0.9])[group])
    p = rng.permutation(np.append(rng.uniform(0.05, 0.15, rare), rng.uniform(0.1, 1, species - rare)))
    marked = np.round(rng.uniform(20, 60, (species, len(times) - 1)))
    groups = pd.DataFrame({"species": _numbered("sp", species), "group": [f"g{k + 1}" for k in group]})
    return Plan(published("multispecies-grouped"), Layout(animals=marked, groups=groups), {"phi": phi, "p": p})


def _auks(times: list[str], _: Random) -> Plan:
    species = ("guillemot", "puffin", "razorbill")

    def each(*values: Any) -> dict[str, Any]:
        return dict(zip(species, values, strict=True))

    # The paper prints neither its climate nor its resighting. These stand in for them, the same in every data set.
    constant = np.random.default_rng(1984)
    climate = constant.standard_normal((len(times), 4))
    climate = ((climate - climate.mean(axis=0)) / climate.std(axis=0, ddof=1)).round(4)
    covariates = pd.DataFrame(climate, columns=["nao0", "nao1", "sst0", "sst1"])
    covariates.insert(0, "time", times)
    values = {
        "beta0": each(2.68, 2.51, 2.36),
        "beta": each([0.15, 0.08, -0.11, -0.40], [-0.14, -0.19, -0.47, -0.31], [0.27, -0.43, -0.46, -0.04]),
        "a": each(2.94, 1.86, 1.81),
        "sigma2.delta": 0.288,
        "sigma2.s": each(0.079, 0.036, 0.082),
        "p": constant.uniform(0.35, 0.6, (len(species), len(times) - 1)).round(2),
    }
    layout = Layout(animals=each(831, 543, 153), groups={"species": species}, covariates=covariates)
    return Plan(published("synchrony"), layout, values)


def _dippers(times: list[str], _: Random) -> Plan:
    layout = Layout(animals={"female": 153, "male": 141}, groups=SEXES)
    return Plan(CJS(), layout, {"phi": 0.56, "p": 0.9})


def _ringing(times: list[str], rng: Random) -> Plan:
    species, sites = 20, 200
    share = np.outer(rng.lognormal(0, 0.5, species), rng.lognormal(0, 0.5, sites)).ravel()
    animals = rng.multinomial(300_000, share / share.sum())[:, None]
    groups = {"species": _numbered("sp", species), "site": _numbered("site", sites)}
    model = CJS(phi="~ (1|time) + (1|species) + (1|site) + (1|species:time)", p="~ (1|species) + (1|site)")
    sds = {"phi.time": 0.25, "phi.species": 0.4, "phi.site": 0.2, "phi.species.time": 0.15}
    sds |= {"p.species": 0.5, "p.site": 0.4}
    values = {"mean.phi": 0.45, "mean.p": 0.35} | {f"sd.{name}": sd for name, sd in sds.items()}
    return Plan(model, Layout(animals=animals, groups=groups), values)


def _geese(times: list[str], _: Random) -> Plan:
    move = [[0.73, 0.26, 0.01], [0.11, 0.86, 0.03], [0.05, 0.25, 0.7]]
    values = {"phi": [0.65, 0.68, 0.67], "p": [0.47, 0.41, 0.34], "move": move}
    model = Multistate(phi="~ state", p="~ state", states=["A", "B", "C"])
    return Plan(model, Layout(animals={"A": 6000, "B": 11_000, "C": 4000}), values)


def _voles(times: list[str], _: Random) -> Plan:
    values = {"phi": 0.8, "p": 0.5, "leave": 0.15, "away": 0.3}
    return Plan(RobustDesign(), Layout(animals=1000, secondary=[3] * len(times)), values)


def _owls(times: list[str], _: Random) -> Plan:
    values = {"psi": 0.63, "colonisation": 0.18, "extinction": 0.15, "p": 0.5}
    return Plan(DynamicOccupancy(), Layout(animals=55, secondary=[5] * len(times)), values)


def _cameras(times: list[str], _: Random) -> Plan:
    """The landscape is the same in every data set: a peninsula with patches of forest, and cameras that may fail."""
    constant = np.random.default_rng(2008)
    places = (1000 * np.indices((7, 7)).reshape(2, -1).T + constant.uniform(-250, 250, (49, 2))).round()
    traps = pd.DataFrame({"detector": _numbered("C", len(places)), "x": places[:, 0], "y": places[:, 1]})
    days = np.where(constant.random((len(times), 49)) < 0.15, constant.integers(7, size=(len(times), 49)), 7)
    traps = traps.assign(**{f"effort{k + 1}": effort for k, effort in enumerate(days)})
    x, y = 250.0 * np.indices((48, 48)).reshape(2, -1) - 2875
    forest = np.sin(x / 1300 + 0.5) * np.cos(y / 1700 - 1) + 0.5 * np.sin((x + y) / 900)
    mask = pd.DataFrame({"x": x, "y": y, "forest": ((forest - forest.mean()) / forest.std()).round(3)})
    mask = mask[np.hypot(x - 9500, y + 2500) > 3600]
    values = {"beta.D": [np.log(0.012), 0.6], "lambda0": 0.06, "sigma": [450, 700], "pmix": [0.6, 0.4]}
    model = Spatial(density="~ forest", sigma="~ sex", curve="hazard-half-normal")
    return Plan(model, Layout(occasions=times, groups=SEXES, traps=traps, detector="count", mask=mask), values)


def _plain(model: Callable[[], Model], animals: int, **values: Any) -> Callable[[list[str], Random], Plan]:
    return lambda *_: Plan(model(), Layout(animals=animals), values)


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{k + 1:0{len(str(count))}}" for k in range(count)]


def _book(section: str) -> str:
    return f"(Kery and Schaub 2012, {section})"


DESIGNS = {
    "grouse": Design(f"400 animals with constant survival and capture {_book('10.4')}", range(1, 8), _grouse),
    "woodpeckers": Design(f"300 animals that differ in capture {_book('10.5')}", range(1, 9), _woodpeckers),
    "exercise-1": Design(f"300 of each sex, which differ in survival {_book('10.9')}", range(1, 9), _two_sexes),
    "exercise-2": Design(f"500 animals with constant entry {_book('10.9')}", range(1, 8), _constant_entry),
    "exercise-3": Design(f"500 animals with dead recoveries {_book('10.9')}", range(1, 11), _recoveries),
    "bats": Design(f"206 animals, from the estimates for Leisler's bats {_book('10.7')}", range(1990, 2009), _bats),
    "random-time": Design("300 animals with random years (Marriner and Howell 2024)", range(1, 11), _random_time),
    "community": Design("10 species in 3 groups (Anderson, appendix G)", range(1, 11), _community),
    "auks": Design("3 species with synchronous survival (Lahoz-Monfort et al. 2011)", range(1984, 2009), _auks),
    "dippers": Design("294 birds of two sexes, with constant survival and capture", range(1, 8), _dippers),
    "ringing": Design("300,000 birds of 20 species at 200 sites, with crossed effects", range(2001, 2021), _ringing),
    "geese": Design("21,000 birds that move among three sites (multistate)", range(1, 7), _geese),
    "voles": Design("1,000 animals that may be away for a while (robust design)", range(1, 6), _voles),
    "owls": Design("55 sites that are won and lost (dynamic occupancy)", range(1, 6), _owls),
    "rabbits": Design("135 animals in a closed population", range(1, 19), _plain(Closed, 135, p=0.08)),
    "ducks": Design("48 birds with radio tags (known fate)", range(1, 9), _plain(KnownFate, 48, phi=0.94)),
    "mallards": Design(
        "7,000 birds, of which some are found dead", range(1, 10), _plain(Recovery, 7000, phi=0.63, r=0.19)
    ),
    "cameras": Design("49 cameras, where density rises with forest (spatial)", range(1, 7), _cameras),
    "growth": Design(
        "600 animals in a growing population (Pradel)",
        range(1, 8),
        _plain(Pradel, 600, phi=0.6, p=0.7, recruitment=0.5),
    ),
}
