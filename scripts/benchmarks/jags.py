"""JAGS on the code that `gibbscr export --bugs` writes."""

import shutil
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

import gibbscr as cr
from benchmarks.cases import Case, Length, Missing, Result, by_variable


def run(case: Case, folder: Path, length: Length, seed: int) -> Result:
    if not (jags := shutil.which("jags")):
        raise Missing("there is no `jags` on the path")
    if not find_spec("psutil"):
        raise Missing("psutil is not installed; it comes with the extra `benchmark`")
    import psutil

    # The export starts JAGS where this run ends, so that a short burn-in does it no harm.
    fit = cr.sample(case.model, case.read(folder), chains=1, draws=100, seed=seed, progress=False)
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(scratch).resolve()
        cr.export(fit, bugs=place)
        setup = (place / "run.jags").read_text().partition("update")[0]
        monitors = "".join(f"monitor {name}\n" for name in case.variables.split())
        sampling = f"update {length.burnin}\n{monitors}pwd\nupdate {length.draws}\npwd\ncoda *\nexit\n"
        (place / "timed.jags").write_text(setup + sampling)
        said, clock = [], []
        with subprocess.Popen(
            [jags, "timed.jags"], cwd=place, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as process:
            for line in process.stdout or ():
                said.append(line.decode(errors="replace"))
                if place.name in said[-1]:  # what pwd prints marks the start and the end of sampling
                    clock.append(sum(psutil.Process(process.pid).cpu_times()[:2]))
        if process.returncode or len(clock) != 2:
            raise Missing(f"JAGS failed: {''.join(said[-5:]).strip()}")
        names = pd.read_csv(place / "CODAindex.txt", sep=r"\s+", header=None)[0]
        values = pd.read_csv(place / "CODAchain1.txt", sep=r"\s+", header=None)[1].to_numpy()
    draws = by_variable(pd.DataFrame(values.reshape(len(names), -1).T, columns=names))
    note = "state-space form; JAGS is faster on m-arrays" if case.name == "synchrony" else ""
    return Result.of(case, draws, clock[1] - clock[0], note)
