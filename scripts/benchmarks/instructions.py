"""The machine instructions in one gradient of the collapsed posterior, counted by Valgrind.

A count does not depend on the machine's load, so a kernel that has become a fifth slower fails here where a timing
could not tell. Valgrind cannot run AVX-512, so the counts are those of the AVX2 build.
"""

import os
import pickle
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import gibbscr as cr
from gibbscr.engine import Engine, processor
from gibbscr.program import Program

CEILINGS = {
    "time-and-mass": 560,
    "monthly": 48,
    "occupancy": 250,
    "community": 1025,
    "frailty": 1030,
    "multistate-covariate": 1060,
    "survival-by-mass": 113,
    "closed-heterogeneity": 53,
    "m-array": 35,
}
"""In thousands of instructions: a fifth above the counts with gcc 12. The last three cases are BUGS code."""

_SEED = 1  # of the data, which the ceilings depend on


def counts(scratch: Path) -> Iterator[tuple[str, float]]:
    """Each case's thousands of instructions."""
    if not shutil.which("valgrind") or "avx2" not in processor.available_builds():
        raise cr.GibbscrError("counting instructions needs valgrind, and the AVX2 build that pip makes on x86-64")
    programs, dumps = scratch / "programs.pickle", scratch / "callgrind"
    programs.write_bytes(pickle.dumps(_programs(scratch)))
    only_gradients = ["--instr-atstart=no", "--collect-atstart=no", "--toggle-collect=__pyx_pw_*Posterior_*place"]
    valgrind = ["valgrind", "--quiet", "--tool=callgrind", f"--callgrind-out-file={dumps}", *only_gradients]
    subprocess.run(
        [*valgrind, sys.executable, "-P", __file__, programs], env=os.environ | {processor.CHOICE: "avx2"}, check=True
    )
    for number, name in enumerate(CEILINGS, 1):
        total = re.search(r"^totals: ([1-9]\d*)", Path(f"{dumps}.{number}").read_text(), re.MULTILINE)
        if not total:
            raise cr.GibbscrError("valgrind counted nothing: the kernels may have been stripped of their symbols")
        yield name, int(total[1]) / 1000


def _programs(scratch: Path) -> list[Program]:
    from benchmarks import everyday, families, programs  # here, since the process under Valgrind needs none of them

    folder, found = scratch / "instructions", {}
    folder.mkdir()
    for name, case in (everyday.cases(None) | families.cases(None)).items():
        if name in CEILINGS:
            case.simulate(folder, _SEED)
            found[name] = case.model.compile(case.read(folder))
    crossed = "~ (1|time) + (1|id)"
    found["frailty"] = cr.CJS(phi=crossed, p=crossed).compile(everyday.cases(None)["time-and-mass"].read(folder))
    for name in CEILINGS.keys() & programs.PROGRAMS.keys():
        data, _ = programs.PROGRAMS[name][1](np.random.default_rng(_SEED))
        found[name] = cr.BUGS(Path(programs.__file__).with_name(f"{name}.bug").read_text()).compile(data)
    return [found[name] for name in CEILINGS]


def _tell_valgrind(*command: str) -> None:
    """It listens only while this process runs, so this must not sleep."""
    with subprocess.Popen(
        ["vgdb", f"--pid={os.getpid()}", "--max-invoke-ms=0", *command], stderr=subprocess.DEVNULL
    ) as vgdb:
        while vgdb.poll() is None:
            pass


def _take_gradients(programs: list[Program]) -> None:
    """Under Valgrind, which is slow, and so begins to count only when all is ready."""
    gradients = []
    for program in programs:
        search = Engine(program).survey.search
        place = np.full(len(search.coordinates.members), 0.5)
        gradients.append(partial(search.posterior.place, place, np.zeros(len(place))))
        if not np.isfinite(gradients[-1]()):
            sys.exit("A density is not finite, and its gradient would be skipped.")
    _tell_valgrind("instrumentation", "on")
    for gradient in gradients:
        gradient()
        _tell_valgrind("dump")
    _tell_valgrind("instrumentation", "off")


if __name__ == "__main__":
    _take_gradients(pickle.loads(Path(sys.argv[1]).read_bytes()))
