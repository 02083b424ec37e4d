"""`gibbscr plot`."""

import argparse
import os
from typing import Any

from gibbscr import files
from gibbscr.activity import doing
from gibbscr.cli import parsing
from gibbscr.cli.results import split_labels
from gibbscr.cli.run_options import count
from gibbscr.errors import RunError

# Each kind is the function of that name in gibbscr.plots, with the options that it takes.
_KINDS = {
    "trace": ("each chain's path and density", ("variables",)),
    "density": ("posterior densities", ("variables",)),
    "gelman-rubin": ("the Brooks-Gelman-Rubin plot", ("variables",)),
    "survival": ("survival over time, or by group", ("where",)),
    "capture": ("capture or detection over time, or by group", ("where",)),
    "population": ("N over time, in Jolly-Seber", ("where",)),
    "recruitment": ("B over time, in Jolly-Seber", ("where",)),
    "estimates": ("any one variable with its intervals", ("variables", "where")),
    "species": ("species side by side", ("by", "where")),
    "synchrony": ("the shared and the species' year effects", ("where",)),
    "response": ("a probability against a covariate", ("covariate", "probability", "where")),
    "movements": ("a spatial study's detectors, and each animal's detections", ("where",)),
    "density-map": ("density over the mask, with its uncertainty", ("where",)),
    "centres": ("each detected animal's activity centre", ("where",)),
    "detection-curve": ("detection against distance", ()),
    "overlap": ("prior against posterior", ("variables", "seed")),
    "predictive": ("the posterior predictive check", ("by", "draws", "seed")),
}
_OPTIONS = ("variables", "where", "by", "covariate", "probability", "draws", "seed")
_OVERLAID = ("density", "survival", "capture", "population", "recruitment", "estimates", "response")
_FORMATS = ("png", "pdf", "svg", "tif", "tiff")
_DPI = range(50, 1201)
_MOST_PIXELS = 2 * 10**8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "kinds:" + "".join(f"\n  {kind:<17}{job}" for kind, (job, _) in _KINDS.items())
    add = parser.add_argument
    add("run", metavar="RUN", help="a file written by `gibbscr fit --out`")
    add("kind", metavar="KIND", choices=_KINDS, help="one of the kinds below")
    add("--out", metavar="FILE", required=True, help="a name that ends in .png, .pdf, .svg or .tiff")
    add("--force", action="store_true", help="replace that file if it exists")
    add("--dpi", type=int, default=300, metavar="N", help="dots per inch (default: 300)")
    add("--quiet", action="store_true", help="only warnings and errors")
    add = parser.add_argument_group("what is drawn").add_argument
    add(
        "--variables",
        action=parsing.Joined,
        type=split_labels,
        metavar="A,B",
        help="by name or as elements: phi,N[1990],deviance",
    )
    add("--derive", action="append", default=[], metavar="NAME=EXPR", help="a new variable, as for `summary`")
    add(
        "--with",
        action=parsing.Joined,
        dest="runs",
        nargs="+",
        default=[],
        metavar="RUN",
        help="other runs to show in the same plot",
    )
    add("--where", type=_where, action="append", metavar="NAME=A,B", help="only these levels; may be repeated")
    add("--by", metavar="COL", help="the factor to set side by side, or to group the predictive check by")
    add("--covariate", metavar="NAME", help="the covariate of a response curve (default: each)")
    add("--probability", metavar="NAME", help="its probability: phi, p, r or psi (default: each)")
    add("--draws", type=count, metavar="N", help="replicates of the predictive check (default: 500)")
    add("--seed", type=count, metavar="N", help="for the prior's draws and the replicates (default: 0)")


def run(args: argparse.Namespace) -> None:
    options, ending = _options(args), os.path.splitext(args.out)[1][1:].lower()
    if ending not in _FORMATS:
        raise RunError(f"Cannot tell the format of {args.out}. End its name in .png, .pdf, .svg or .tiff.")
    if args.dpi not in _DPI:
        raise RunError(f"--dpi is from {_DPI[0]} to {_DPI[-1]}, not {args.dpi}.")

    from gibbscr.sampling import load
    from gibbscr.views import plots
    from gibbscr.views.plots.canvas import render

    fit, *others = (load(path).derive(*args.derive) for path in (args.run, *args.runs))
    target = files.require_free(args.out, args.force, inputs={"the run": fit.path})
    with doing("Plotting"):
        figure = getattr(plots, args.kind.replace("-", "_"))([fit, *others] if others else fit, **options)
    if figure.get_size_inches().prod() * args.dpi**2 > _MOST_PIXELS:
        raise RunError(f"This figure is too large for {args.dpi} dots per inch. Give a lower --dpi.")
    with doing("Plotting"):
        files.write(target, render(figure, ending, dpi=args.dpi))
    if not args.quiet:
        print(f"Wrote {args.out}")


def _options(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    for name in given:
        if name not in _KINDS[args.kind][1]:
            kinds = ", ".join(kind for kind, (_, takes) in _KINDS.items() if name in takes)
            raise RunError(f"--{name} does not apply to the plot {args.kind}. It belongs to: {kinds}.")
    if args.runs and args.kind not in _OVERLAID:
        raise RunError(f"The plot {args.kind} shows one run. --with belongs to: {', '.join(_OVERLAID)}.")
    if "where" in given:
        given["where"] = {}
        for name, levels in args.where:
            given["where"].setdefault(name, []).extend(levels)
    if args.kind == "estimates":
        if len(given.get("variables", ())) != 1:
            raise RunError("The plot estimates shows one variable. Name it, as in --variables phi.")
        given["variable"] = given.pop("variables")[0]
    return given


def _where(text: str) -> tuple[str, list[str]]:
    name, _, levels = text.partition("=")
    if not name.strip() or not levels.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not like sex=female or species=puffin,razorbill")
    return name.strip(), split_labels(levels)
