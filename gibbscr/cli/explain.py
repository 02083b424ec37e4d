"""`gibbscr explain`: the latent paths behind one history."""

import argparse
import re

from gibbscr.cli import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("history", metavar="HISTORY", help="one capture history, such as 10110, or A0B0 with --move")
    add = parser.add_argument_group("probabilities: one value, or a list such as 0.8,0.7,2/3").add_argument
    add(
        "--phi",
        type=_values,
        metavar="X",
        help="survival over each interval; with --move, in each state; left out for a site",
    )
    add(
        "--p",
        type=_values,
        required=True,
        metavar="X",
        help="capture on each occasion; in CJS, from the second; with --move, in each state",
    )
    add("--gamma", type=_values, metavar="X", help="Jolly-Seber: the chance that an animal still outside enters")
    add("--psi", type=_values, metavar="X", help="the chance that a site is occupied, or that a row is a real animal")
    add("--b", type=_values, metavar="X", help="with --psi, the share that enters on each occasion (default: equal)")
    add("--move", type=_values, metavar="X", help="multistate: where survivors go, row by row, as in 0.7,0.3,0.2,0.8")
    add("--assign", type=_values, metavar="X", help="with --unknown, the chance that a capture tells each state")
    add("--initial", type=_values, metavar="X", help="with --unknown, the first states' chances (default: equal)")
    parser.add_argument("--unknown", metavar="SYMBOL", help="the symbol for an animal seen in an unknown state")
    parser.add_argument("--states", metavar="A,B", help="the states in the order of those rows (default: sorted)")
    parser.add_argument("--lost", action="store_true", help="the animal was removed at its last capture")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> None:
    from gibbscr.views.teaching import explain

    names = ("phi", "p", "gamma", "psi", "b", "lost", "move", "states", "unknown", "assign", "initial")
    options = {name: getattr(args, name) for name in names}
    explanation = explain(args.history, **options)
    if args.json:
        output.print_json(explanation.to_dict())
    else:
        print(explanation)


def _values(text: str) -> list[float]:
    try:
        fractions = [part.partition("/") for part in re.split(r"\s*[,;]\s*|\s+", text.strip())]
        return [float(above) / float(below if slash else 1) for above, slash, below in fractions]
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a probability or a list such as 0.8,0.7,2/3") from None
