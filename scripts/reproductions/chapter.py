"""Chapter 10 of Kery and Schaub: the three parameterisations, heterogeneity, the exercises and the bats."""

from argparse import Namespace
from collections.abc import Iterator, Mapping

import gibbscr as cr
from reproductions.common import SEED, fit, interval, length, table

Printed = Mapping[str, tuple[float, float]]
"""The book's posterior means and standard deviations."""

GROUSE: dict[str, Printed] = {
    "js-occupancy": {
        "mean.phi": (0.718, 0.025),
        "mean.p": (0.473, 0.035),
        "b[1]": (0.328, 0.040),
        "N[1]": (134.027, 15.971),
        "Nsuper": (406.364, 21.013),
    },
    "js-multistate": {
        "mean.phi": (0.720, 0.026),
        "mean.p": (0.473, 0.036),
        "b[1]": (0.328, 0.040),
        "N[1]": (133.950, 16.146),
        "Nsuper": (405.668, 19.807),
    },
    "js-superpopulation": {
        "mean.phi": (0.720, 0.026),
        "mean.p": (0.483, 0.034),
        "b[1]": (0.323, 0.040),
        "N[1]": (129.561, 15.079),
        "Nsuper": (396.991, 18.199),
    },
}
WOODPECKERS: Printed = {
    "mean.phi": (0.746, 0.021),
    "mean.p": (0.629, 0.037),
    "sigma2": (0.191, 0.281),
    "Nsuper": (291.239, 13.436),
}
EXERCISES = {
    "exercise-1": ("phi[female]", "phi[male]", "p", "Nsuper[female]", "Nsuper[male]"),
    "exercise-2": ("phi", "p", "b[1]", "b[2]", "Nsuper"),
    "exercise-3": ("phi", "p", "r", "Nsuper"),
}
BATS = {  # mean, sd and the 95% interval
    "mean.phi": (0.743, 0.039, 0.669, 0.821),
    "mean.p": (0.725, 0.030, 0.665, 0.782),
    "sigma2": (0.477, 0.350, 0.064, 1.363),
    "Nsuper": (205.896, 6.576, 194, 220),
}


def run(args: Namespace) -> Iterator[str]:
    for part in (_bats, _grouse, _woodpeckers, _exercises):
        yield from part(args)


def _decimals(name: str) -> int:
    return 1 if name.startswith("N") else 3


def _cell(name: str, mean: float, sd: float, *ends: float) -> str:
    mean_text, sd_text, *rest = (f"{value:.{_decimals(name)}f}" for value in (mean, sd, *ends))
    return f"{mean_text} ({sd_text})" + (f", {rest[0]} to {rest[1]}" if rest else "")


def _bats(args: Namespace) -> Iterator[str]:
    data = cr.read(args.bats) if args.bats else cr.simulate("bats", seed=SEED).data
    result = fit(cr.published("js-random-time", augment=300), data, args)
    summary = result.summary(BATS)[["mean", "sd", "q2.5", "q97.5"]]
    origin = (
        f"from {data.source}" if args.bats else "SIMULATED from the book's estimates; name the real file with --bats"
    )
    yield f"Leisler's bats, {data.animals} animals {origin}. Mean (sd), and the 95% interval. Draws: {length(result)}."
    rows = [[name, _cell(name, *theirs), _cell(name, *summary.loc[name])] for name, theirs in BATS.items()]
    yield table(["", "the book", "ours"], rows)


def _grouse(args: Namespace) -> Iterator[str]:
    simulation = cr.simulate("grouse", seed=SEED)
    names, truth = list(GROUSE["js-occupancy"]), simulation.summary()
    rows = [["truth", "", *(f"{truth[name]:g}" for name in names), ""]]
    for model, theirs in GROUSE.items():
        result = fit(cr.published(model, augment=500), simulation.data, args)
        summary = result.summary(names)[["mean", "sd"]]
        rows.append([model, "the book", *(_cell(name, *theirs[name]) for name in names), ""])
        rows.append(["", "ours", *(_cell(name, *summary.loc[name]) for name in names), length(result)])
    yield f"Black grouse, simulated: {simulation.data.animals} caught, against the book's 294. Mean (sd)."
    yield table(["", "", *names, "draws"], rows)


def _woodpeckers(args: Namespace) -> Iterator[str]:
    simulation = cr.simulate("woodpeckers", seed=SEED)
    result = fit(simulation.model, simulation.data, args, draws=20_000)
    summary = result.summary(WOODPECKERS)[["mean", "sd", "q2.5", "q97.5"]]
    rows = [
        [name, f"{simulation.truth[name]:g}", _cell(name, *theirs), _cell(name, *summary.loc[name])]
        for name, theirs in WOODPECKERS.items()
    ]
    yield f"Woodpeckers, simulated: {simulation.data.animals} caught. Draws: {length(result)}."
    yield result.verdict
    yield table(["", "truth", "the book", "ours"], rows)


def _exercises(args: Namespace) -> Iterator[str]:
    rows = []
    for design, names in EXERCISES.items():
        simulation = cr.simulate(design, seed=SEED)
        result = fit(simulation.model, simulation.data, args)
        truth, summary, title = simulation.summary(), result.summary(names), f"{design}, {length(result)}"
        for name in names:
            estimate = interval(summary, name, decimals=_decimals(name))
            rows.append([title if name == names[0] else "", name, f"{truth[name]:g}", estimate])
    yield "The exercises, for which the chapter prints no answers:"
    yield table(["design and draws", "", "truth", "our mean (95% interval)"], rows)
