"""Rerun the analyses of the sources, and print our figures beside theirs as Markdown.

python scripts/reproduce.py notes slides chapter --bats leisleri.txt
python scripts/reproduce.py anderson synchrony --out studies
"""

import argparse
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path

from gibbscr import GibbscrError, GibbscrWarning

PARTS = {
    "notes": "The course notes",
    "slides": "Marriner and Howell's slides",
    "chapter": "Kery and Schaub, chapter 10",
    "anderson": "Anderson's table 1",
    "synchrony": "Lahoz-Monfort et al.: the simulation study",
    "sensitivity": "Lahoz-Monfort et al.: inverse-gamma priors",
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    add("--bats", metavar="FILE", help="the book's leisleri.txt; without it, the bats are simulated")
    add("--replicates", type=int, default=200, metavar="N", help="data sets in the two studies (default: 200)")
    add("--draws", type=int, metavar="N", help="draws in each chain, in place of each part's own length")
    add("--out", type=Path, metavar="FOLDER", help="keep the studies' replicates here, and go on from them")
    add("--jobs", type=int, metavar="N", help="cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="run the studies on a Dask cluster")
    add("--quiet", action="store_true", help="no progress bars")
    args = parser.parse_args()
    if unknown := [part for part in args.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if args.bats and not Path(args.bats).is_file():
        parser.error(f"there is no file {args.bats}")
    warnings.simplefilter("ignore", GibbscrWarning)  # each table states its own convergence and failures
    try:
        for part in args.parts or PARTS:
            cpu, wall = time.process_time(), time.perf_counter()
            print(f"## {PARTS[part]}\n")
            for block in import_module(f"reproductions.{part}").run(args):
                print(f"{block}\n", flush=True)
            cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
            print(f"This run took {wall:.0f} s, and {cpu:.0f} s of CPU time in this process.\n", flush=True)
    except GibbscrError as error:
        print(f"reproduce.py: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("reproduce.py: interrupted" + ". The same command goes on." * bool(args.out), file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
