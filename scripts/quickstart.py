"""Build gibbscr in .venv, simulate a study of bats, and fit it. The two files are written to the current folder."""

import argparse
import itertools
import sys
from pathlib import Path

from environment import WINDOWS, call, prepare, program, say


def free_name() -> str:
    """`bats`, or `bats-2` and so on if files of that name exist."""
    names = itertools.chain(["bats"], (f"bats-{number}" for number in itertools.count(2)))
    return next(name for name in names if not any(Path().glob(f"{name}.*")))


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    prepare()
    name = free_name()
    if name != "bats":
        say(f"Files named bats.* are here already. They stay as they are, and this run is called {name}.")
    for command in (
        f"simulate bats --seed 1 --out {name}.csv",
        f"fit {name}.csv --model js-random-time --augment 300 --seed 1 --out {name}.h5",
    ):
        say(f"\n$ gibbscr {command}")
        status = call(program("gibbscr"), *command.split())
        if status:
            return status
    activate = program("activate").with_suffix("")
    say(f"\nThe draws are in {name}.h5. To go on:\n")
    say(f'  "{activate}"' if WINDOWS else f'  . "{activate}"')
    say(f"  gibbscr summary {name}.h5\n  gibbscr --help")
    return 0


if __name__ == "__main__":
    sys.exit(main())
