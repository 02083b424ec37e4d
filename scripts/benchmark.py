"""Measure gibbscr beside JAGS and hand-marginalised NUTS, on seven published models.

The measure is the smallest bulk effective sample size (ESS) over a case's variables, for each CPU second of sampling:
one chain, with nobody's compilation or burn-in counted. Only ratios taken in one run mean anything.
The peers need `jags` on the path, and the extra `benchmark`. The default run takes about 5 CPU minutes.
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
from statistics import geometric_mean
from typing import Any

from benchmarks import jags, nuts, ours, peers, scaling
from benchmarks.cases import CASES, TRUSTED, Case, Missing, Result

import gibbscr as cr
from gibbscr.cli.output import table

PEERS = {"jags": jags.run, "nuts": nuts.run}


def arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {case.name}: {case.file}; {case.variables}" for case in CASES.values())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"cases, with their data and variables:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--cases", nargs="+", choices=CASES, metavar="CASE", help="default: all, or none with --scaling or --ringing")
    add("--against", nargs="*", choices=PEERS, default=list(PEERS), help="the peers to run (default: both)")
    add("--data", type=Path, metavar="FOLDER", help="has the files named below (default: simulate them)")
    add("--peers", type=Path, metavar="FOLDER", help="run its run_jags.R and run_nuts.py in place of ours")
    add("--scale", type=positive, default=1.0, metavar="X", help="multiply every run's length")
    add("--jags-scale", type=positive, default=1.0, metavar="X", help="multiply JAGS's again; its ESS is the smallest")
    add("--jobs", type=int, default=1, metavar="N", help="cases to run at a time (default: 1)")
    add("--seed", type=int, default=1, metavar="N", help="for the data and the samplers (default: 1)")
    add("--scaling", action="store_true", help="measure two chains, streaming, the commands, and more animals")
    add("--ringing", action="store_true", help="fit a ringing scheme of 300,000 birds to convergence")
    add("--json", type=Path, metavar="FILE", help="save the results")
    add("--force", action="store_true", help="replace that file if it exists")
    args = parser.parse_args()
    args.cases = list(dict.fromkeys(args.cases or ([] if args.scaling or args.ringing else CASES)))
    if args.jobs < 1 or args.seed < 0:
        parser.error("--jobs must be at least 1, and --seed at least 0")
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


def measure(case: Case, folder: Path, args: argparse.Namespace) -> dict[str, Result]:
    """Each sampler in turn, so that they meet the same machine."""
    warnings.simplefilter("ignore", cr.GibbscrWarning)
    runs = {"gibbscr": partial(ours.run, case, folder, args.scale, args.seed)}
    for peer in args.against:
        length = case.jags.scaled(args.scale * args.jags_scale) if peer == "jags" else case.nuts.scaled(args.scale)
        run: Any = partial(peers.run, peer, args.peers) if args.peers else PEERS[peer]
        runs[peer] = partial(run, case, folder, length, args.seed)
    results = {}
    for sampler, run in runs.items():
        try:
            own = results[sampler] = run()
        except Missing as reason:
            line = f"left out: {reason}"
        else:
            notes = [own.note] * bool(own.note) + ["ESS TOO SMALL TO TRUST"] * (own.ess < TRUSTED)
            effort = f"ESS {own.ess:,.0f} for {own.slowest} from {own.draws:,} draws in {own.seconds:.2f} s"
            line = f"{figure(own.speed):>9} ESS/s  {'; '.join([effort, *notes])}"
        print(f"{case.name:24}{sampler:8}{line}", flush=True)
    return results


def compare(cases: list[Case], folder: Path, args: argparse.Namespace) -> dict[str, Any]:
    # A process for each case keeps their CPU clocks apart, and JAX's threads out of the next one's.
    with ProcessPoolExecutor(args.jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        measured = list(pool.map(partial(measure, folder=folder, args=args), cases))
    report: dict[str, Any] = {}
    rows, ratios = [], {peer: list[float]() for peer in args.against}
    for case, results in zip(cases, measured, strict=True):
        command = ours.fit_command([*case.fit_arguments(folder), "--seed", str(args.seed)])
        took = f"{command.seconds:.1f} s{'' if command.converged else ' NOT CONVERGED'}"
        print(f"{case.name:24}the whole command took {took}", flush=True)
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
    means = {peer: geometric_mean(own) for peer, own in ratios.items() if len(own) == len(cases)}
    last = [cell for peer in args.against for cell in ("", figure(means[peer]) if peer in means else "-")]
    header = ["ESS per CPU second", "gibbscr", *(name for peer in args.against for name in (peer, "ratio")), "command"]
    print("\n" + table(header, [*rows, *[["geometric mean", "", *last, ""]] * bool(args.against)]))
    if any("?" in cell for row in rows for cell in row):
        print(f"? rests on an ESS below {TRUSTED}, and may be out severalfold. Raise --jags-scale or --scale.")
    return {"cases": report, "geometric_means": means}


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
        "peers": str(args.peers or "JAGS on the BUGS export, NUTS on benchmarks/marginal.py"),
    }
    print(*(f"{key}: {value}" for key, value in setting.items()), "", sep="\n", flush=True)
    report: dict[str, Any] = {"setting": setting, "arguments": sys.argv[1:]}

    def record(results: dict[str, Any]) -> None:
        report.update(results)
        if args.json:
            args.json.write_text(json.dumps(report, indent=1) + "\n")

    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        folder, cases = args.data or scratch, [CASES[name] for name in args.cases]
        for case in CASES.values() if args.scaling else cases:
            if not args.data:
                case.simulate(folder, args.seed)
            elif case in cases:
                case.read(folder)  # a missing file should show now, not after minutes
        if cases:
            record(compare(cases, folder, args))
        if args.scaling:
            record({"scaling": show(scaling.scaling(folder, scratch, args.scale, args.seed))})
        if args.ringing:
            record({"ringing": show(scaling.ringing(scratch, args.scale, args.seed))})


if __name__ == "__main__":
    try:
        main()
    except cr.GibbscrError as error:
        print(f"benchmark.py: error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
