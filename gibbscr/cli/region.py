"""`gibbscr region`: the number of animals in a part of a spatial model's mask."""

import argparse

from gibbscr.activity import doing
from gibbscr.cli import output, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN", help="a run of --model spatial, written by `gibbscr fit --out`")
    add("area", metavar="REGION", help="a polygon in GeoJSON, or a table of cells, in the detectors' coordinates")
    add("--draws", type=run_options.count, default=1000, metavar="N", help="the most draws to use (default: 1000)")
    add("--seed", type=run_options.count, default=0, metavar="N", help="for placing the animals (default: 0)")
    add("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> None:
    from gibbscr.analysis.spatial.region import region
    from gibbscr.sampling import load

    with doing("Counting the animals in the region"):
        result = region(load(args.run), args.area, draws=args.draws, seed=args.seed)
    if args.json:
        described = {"variables": result.table.to_dict("index"), "hectares": dict(result.hectares)}
        output.print_json(described | {"warnings": result.warnings})
    else:
        print(result)
