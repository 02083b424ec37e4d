"""Someone else's programs for the peers: a folder with run_jags.R and run_nuts.py.

Each takes MODEL DATA AUGMENT BURNIN DRAWS SEED OUT.csv [COVARIATES.csv], writes a column for each element, and
prints JSON whose "sampling" is its CPU seconds after burn-in.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.cases import Case, Length, Missing, Result, by_variable

_M_ARRAYS = 15
"""Such a folder has synchrony on m-arrays, which affords JAGS so many times the iterations of the state-space form."""


def run(peer: str, programs: Path, case: Case, folder: Path, length: Length, seed: int) -> Result:
    script = programs / {"jags": "run_jags.R", "nuts": "run_nuts.py"}[peer]
    if not script.is_file():
        raise Missing(f"there is no {script}")
    if not (interpreter := shutil.which("Rscript") if peer == "jags" else sys.executable):
        raise Missing("there is no `Rscript` on the path")
    if peer == "jags" and case.name == "synchrony":
        length = Length(*(_M_ARRAYS * count for count in length))
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "draws.csv")
        words = [interpreter, script, case.name, folder / case.file, case.augment or 0, *length, seed, out]
        words += [folder / case.covariates] if case.covariates else []
        done = subprocess.run(list(map(str, words)), capture_output=True, text=True, stdin=subprocess.DEVNULL)
        if done.returncode:
            raise Missing(f"{script.name} failed: {' '.join(done.stderr.strip().splitlines()[-2:])}")
        report, draws = json.loads(done.stdout.strip().splitlines()[-1]), by_variable(pd.read_csv(out))
    note = f"{report['divergent']} divergences" if report.get("divergent") else ""
    return Result.of(case, draws, report["sampling"], note)
