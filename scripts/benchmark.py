"""Measure gibbscr beside JAGS and hand-marginalised NUTS, on a suite of models.

The measure is the smallest bulk effective sample size (ESS) over a case's variables, for each CPU second of sampling:
one chain, with nobody's compilation or burn-in counted. Only ratios taken in one run mean anything.
The peers need `jags` on the path, and the extra `benchmark`. A suite takes about 5 CPU minutes.
"""

import argparse
import json
import math
import os
import platform
import sys
import tempfile
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from benchmarks import bugs, everyday, families, instructions, ours, published, scaling, spatial
from benchmarks.cases import CASES, TRUSTED, Measured, Missing, Result

import gibbscr as cr
from gibbscr.cli.output import table

SUITES: dict[str, Any] = {
    "published": published,
    "everyday": everyday,
    "families": families,
    "bugs": bugs,
    "spatial": spatial,
}
"""Each module has its PEERS, its `cases` for a folder of data or for none, and the `samplers` of a case."""


def arguments() -> argparse.Namespace:
    listing = "\n\n".join(
        f"{name}: {suite.__doc__.strip()}\n"
        + "\n".join(f"  {case.name}: {case.file}; {case.variables}" for case in suite.cases(None).values())
        for name, suite in SUITES.items()
    )
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"The suites, and their cases with data and variables.\n\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--suite", choices=SUITES, default="published", help="default: published")
    add("--cases", nargs="+", metavar="CASE", help="default: all, or none with --scaling and its like")
    add("--against", nargs="*", metavar="PEER", help="the peers to run (default: all those of the suite)")
    add("--data", type=Path, metavar="FOLDER", help="has the files named below (default: simulate them)")
    add("--peers", type=Path, metavar="FOLDER", help="run its programs in place of ours; see benchmarks/peers.py")
    add("--scale", type=positive, default=1.0, metavar="X", help="multiply every run's length")
    add("--jags-scale", type=positive, default=1.0, metavar="X", help="multiply JAGS's again; its ESS is the smallest")
    add("--jobs", type=int, default=1, metavar="N", help="cases to run at a time (default: 1)")
    add("--seed", type=int, default=1, metavar="N", help="for the data and the samplers (default: 1)")
    add("--seeds", type=int, default=1, metavar="N", help="repeat the cases with N successive seeds, and give medians")
    add("--scaling", action="store_true", help="measure two chains, streaming, the commands, and more animals")
    add("--ringing", action="store_true", help="fit a ringing scheme of 300,000 birds to convergence")
    add("--states", action="store_true", help="fit 20,000 animals in 5 states over 20 years to convergence")
    add("--instructions", action="store_true", help="count those of a gradient with valgrind; fails above a ceiling")
    add("--json", type=Path, metavar="FILE", help="save the results")
    add("--force", action="store_true", help="replace that file if it exists")
    args = parser.parse_args()
    suite = SUITES[args.suite]
    known = suite.cases(args.data)
    for option, given, offer in (("--cases", args.cases, known), ("--against", args.against, suite.PEERS)):
        if unknown := [name for name in given or () if name not in offer]:
            parser.error(f"{option}: the suite {args.suite} has no {unknown[0]}; choose from {', '.join(offer)}")
    if not known:
        parser.error(f"{args.data} has no case of the suite {args.suite}")
    chosen = args.cases or ([] if args.scaling or args.ringing or args.states or args.instructions else known)
    args.cases = [known[name] for name in dict.fromkeys(chosen)]
    args.against = suite.PEERS if args.against is None else args.against
    if min(args.jobs, args.seeds) < 1 or args.seed < 0:
        parser.error("--jobs and --seeds must be at least 1, and --seed at least 0")
    if args.seeds > 1 and not args.cases:
        parser.error("--seeds repeats only the cases of a suite, and none was chosen")
    if args.json and (not args.json.parent.is_dir() or args.json.is_dir()):
        parser.error(f"cannot write {args.json}; name a file in a folder that exists")
    if args.json and args.json.exists() and not args.force:
        parser.error(f"{args.json} exists; choose another name, or replace it with --force")
    return args


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def figure(value: float) -> str:
    """Three digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,.{max(0, 2 - math.floor(math.log10(abs(value) or 1)))}f}"


def measure(case: Measured, folder: Path, args: argparse.Namespace) -> dict[str, Result]:
    """Each sampler in turn, so that they meet the same machine."""
    warnings.simplefilter("ignore", cr.GibbscrWarning)
    results = {}
    for sampler, run in SUITES[args.suite].samplers(case, folder, args).items():
        if sampler not in ("gibbscr", *args.against):
            continue
        try:
            own = results[sampler] = run()
        except Missing as reason:
            line = f"left out: {reason}"
        else:
            notes = [own.note] * bool(own.note) + ["ESS TOO SMALL TO TRUST"] * (own.ess < TRUSTED)
            effort = f"ESS {own.ess:,.0f} for {own.slowest} from {own.draws:,} draws in {own.seconds:.2f} s"
            line = f"{figure(own.speed):>9} ESS/s  {'; '.join([effort, *notes])}"
        print(f"{case.name:26}{sampler:8}{line}", flush=True)
    return results


def compare(cases: list[Measured], folder: Path, args: argparse.Namespace) -> dict[str, Any]:
    # A process for each case keeps their CPU clocks apart, and JAX's threads out of the next one's.
    with ProcessPoolExecutor(args.jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        measured = list(pool.map(partial(measure, folder=folder, args=args), cases))
    report: dict[str, Any] = {}
    rows, ratios = [], {peer: list[float]() for peer in args.against}
    for case, results in zip(cases, measured, strict=True):
        command = ours.fit_command([*case.fit_arguments(folder), "--seed", str(args.seed)])
        took = f"{command.seconds:.1f} s{'' if command.converged else ' NOT CONVERGED'}"
        print(f"{case.name:26}the whole command took {took}", flush=True)
        mine = results["gibbscr"]
        own = {peer: mine.speed / results[peer].speed for peer in args.against if peer in results}
        row = [case.name, figure(mine.speed) + "?" * (mine.ess < TRUSTED)]
        for peer in args.against:
            if peer in own:
                ratios[peer].append(own[peer])
                doubt = "?" * (min(mine.ess, results[peer].ess) < TRUSTED)
                row += [figure(results[peer].speed) + doubt, figure(own[peer]) + doubt]
            else:
                row += ["-", "-"]
        rows.append([*row, took])
        samplers = {name: asdict(result) | {"ess_per_second": result.speed} for name, result in results.items()}
        report[case.name] = {"samplers": samplers, "ratios": own, "command": asdict(command)}
    planned = [peer for case in cases for peer in SUITES[args.suite].samplers(case, folder, args)]
    means = {peer: geometric_mean(own) for peer, own in ratios.items() if 0 < len(own) == planned.count(peer)}
    last = [cell for peer in args.against for cell in ("", figure(means[peer]) if peer in means else "-")]
    header = ["ESS per CPU second", "gibbscr", *(name for peer in args.against for name in (peer, "ratio")), "command"]
    print("\n" + table(header, [*rows, *[["geometric mean", "", *last, ""]] * bool(args.against)]))
    if any("?" in cell for row in rows for cell in row):
        print(f"? rests on an ESS below {TRUSTED}, and may be out severalfold. Raise --jags-scale or --scale.")
    return {"cases": report, "geometric_means": means}


def repeat(first: dict[str, Any], scratch: Path, args: argparse.Namespace) -> dict[str, Any]:
    """Run the cases again with the later seeds, and print the median of each figure over all the runs."""
    runs = [first]
    for seed in range(args.seed + 1, args.seed + args.seeds):
        print(f"\nseed {seed}", flush=True)
        folder = args.data or scratch / f"seed-{seed}"
        if not args.data:
            folder.mkdir()
            for case in args.cases:
                case.simulate(folder, seed)
        runs.append(compare(args.cases, folder, argparse.Namespace(**vars(args) | {"seed": seed})))

    rows, ratios = [], {peer: list[float]() for peer in args.against}
    for case in args.cases:
        reports = [run["cases"][case.name] for run in runs]
        row = [case.name, median_speed([report["samplers"]["gibbscr"] for report in reports])]
        for peer in args.against:
            if all(peer in report["ratios"] for report in reports):
                ratios[peer].append(median(report["ratios"][peer] for report in reports))
                row += [median_speed([report["samplers"][peer] for report in reports]), figure(ratios[peer][-1])]
            else:
                row += ["-", "-"]
        rows.append([*row, f"{median(report['command']['seconds'] for report in reports):.1f} s"])
    means = [cell for each in ratios.values() for cell in ("", figure(geometric_mean(each)) if each else "-")]
    columns = [name for peer in args.against for name in (peer, "ratio")]
    header = [f"medians of {args.seeds} seeds", "gibbscr", *columns, "command"]
    print("\n" + table(header, [*rows, *[["geometric mean", "", *means, ""]] * bool(args.against)]))
    return {"later_seeds": runs[1:]}


def median_speed(results: list[dict[str, Any]]) -> str:
    is_doubtful = median(result["ess"] for result in results) < TRUSTED
    return figure(median(result["ess_per_second"] for result in results)) + "?" * is_doubtful


def show(figures: Iterable[scaling.Figure]) -> list[dict[str, Any]]:
    shown = []
    for own in figures:
        verdict = f"  target {own.target:g}: {'met' if own.value <= own.target else 'MISSED'}" if own.target else ""
        print(f"{own.what:72}{figure(own.value):>8} {own.unit}{verdict}", flush=True)
        shown.append(own._asdict())
    return shown


def main() -> None:
    args = arguments()
    warnings.simplefilter("ignore", cr.GibbscrWarning)
    setting = {
        "gibbscr": cr.__version__,
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "data": str(args.data or f"simulated with seed {args.seed}"),
        "suite": SUITES[args.suite].__doc__.splitlines()[0],
        "peers": str(args.peers or "those of benchmarks/"),
    }
    print(*(f"{key}: {value}" for key, value in setting.items()), "", sep="\n", flush=True)
    report: dict[str, Any] = {"setting": setting, "arguments": sys.argv[1:]}

    def record(results: dict[str, Any]) -> None:
        report.update(results)
        if args.json:
            args.json.write_text(json.dumps(report, indent=1) + "\n")

    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        folder, cases = args.data or scratch, args.cases
        for case in {own.name: own for own in [*cases, *(CASES.values() if args.scaling else ())]}.values():
            if not args.data:
                case.simulate(folder, args.seed)
            elif case in cases:
                case.read(folder)  # a missing file should show now, not after minutes
        if cases:
            record(compare(cases, folder, args))
        if args.seeds > 1:
            record(repeat(report.copy(), scratch, args))
        if args.scaling:
            record({"scaling": show(scaling.scaling(folder, scratch, args.scale, args.seed))})
        if args.ringing:
            record({"ringing": show(scaling.ringing(scratch, args.scale, args.seed))})
        if args.states:
            record({"states": show(families.large(scratch, args.scale, args.seed))})
        if args.instructions:
            figures = [
                scaling.Figure(f"{name}: instructions in a gradient", count, "thousand", instructions.CEILINGS[name])
                for name, count in instructions.counts(scratch)
            ]
            record({"instructions": show(figures)})
            if any(figure.target and figure.value > figure.target for figure in figures):
                sys.exit("A gradient takes more instructions than its ceiling.")


if __name__ == "__main__":
    try:
        main()
    except cr.GibbscrError as error:
        print(f"benchmark.py: error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
