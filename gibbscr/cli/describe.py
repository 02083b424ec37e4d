"""`gibbscr describe`: what was read from a data file."""

import argparse
from typing import TYPE_CHECKING, Any

from gibbscr.cli import data_options, model_options, output
from gibbscr.families.declarations import declare

if TYPE_CHECKING:
    from gibbscr.data import Data

_M_ARRAY = "m-array: the animals released on each occasion, and when they were next caught"
_OTHERS = {
    "state_changes": "states: the animals released in each, and where they were next seen",
    "recovery_matrix": "recoveries: the animals marked on each occasion, and the interval in which they died",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_arguments(parser)
    data_options.add_recovery(parser)
    parser.add_argument("--model", metavar="NAME", help="read the data as this model would")
    parser.add_argument("--sites", action="store_true", help="the rows are sites (default: if some have no detection)")
    parser.add_argument("--by", type=data_options.names, metavar="COLS", help="an m-array for each group")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--quiet", action="store_true", help="leave out the notes on how the file was read")


def run(args: argparse.Namespace) -> None:
    from gibbscr.data import tallies
    from gibbscr.data.display import facts, overview, readable

    if args.model:
        data = model_options.read_data(args, declare({"model": args.model}))
    else:
        recovery = True if args.recovery is not None else None
        data = data_options.read_data(args, recovery=recovery, states=None, sites=args.sites or "detect")
    others = {name: table for name in _OTHERS if (table := getattr(tallies, name)(data)) is not None}
    if args.json:
        tables = {name: table.to_dict("split") for name, table in others.items()}
        output.print_json(overview(data) | {"m_array": _m_arrays(data, args.by)} | tables)
        return
    first, *rest = facts(data)
    print(output.table(first, rest, left=2))
    if (data.sites or data.survey) and not args.by:
        return
    shown = {_OTHERS[name]: table.astype(str) for name, table in others.items()}
    if data.recovered is None or args.by or (data.last > data.first).any():
        shown = {_M_ARRAY: readable(data.m_array(by=args.by))} | shown
    for heading, table in shown.items():
        flat = table.reset_index(allow_duplicates=True)
        print(f"\n{heading}\n{output.table(list(flat.columns), flat.to_numpy().tolist(), left=table.index.nlevels)}")


def _m_arrays(data: "Data", by: list[str] | None) -> list[dict[str, Any]]:
    table = data.m_array(by=by)
    blocks = table.groupby(level=0, sort=False) if by else [("all", table)]
    return [
        {
            "group": group,
            "released": block.iloc[:, 0].to_numpy(),
            "recaptured": block.iloc[:, 1:-1].to_numpy(),
            "never": block.iloc[:, -1].to_numpy(),
        }
        for group, block in blocks
    ]
