"""Installing the R package, with a note of the Python that it is to run."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from gibbscr.errors import GibbscrError

SOURCE = Path(__file__).with_name("package")
_INSTALLER = Path(__file__).with_name("install.R")
# R puts its own folders on the library path, where this Python could find another's libraries. So the package runs
# Python with these variables as they are now.
_REMEMBERED = ("LD_LIBRARY_PATH", "PYTHONPATH")


def install(library: str | None) -> Path:
    """Install into `library`, or else where R installs packages. Returns the installed package's folder."""
    if library:
        _require_replaceable(Path(library) / "gibbscr")
    rscript = shutil.which("Rscript") or shutil.which("Rscript", path=os.path.join(os.environ.get("R_HOME", ""), "bin"))
    if rscript is None:
        raise GibbscrError("R was not found. Install it, and put the folder that holds Rscript on the PATH.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _stage(folder / "gibbscr")
        shutil.copyfile(_INSTALLER, folder / _INSTALLER.name)
        (folder / "built").mkdir()
        done = subprocess.run([rscript, _INSTALLER.name], cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode:
            said = (done.stdout + done.stderr).decode(errors="replace").strip()
            raise GibbscrError(f"R could not install the package. It said:\n{said}")
        # R's installer passes the library's name through a shell, so the package is built here and then copied.
        default = os.fsdecode((folder / "default-library").read_bytes().strip())
        target = Path(library or default).absolute() / "gibbscr"
        _replace(target, folder / "built" / "gibbscr")
    return target


def _stage(folder: Path) -> None:
    shutil.copytree(SOURCE, folder, copy_function=shutil.copyfile)
    settings = [sys.executable, *(f"{name}={os.environ.get(name, '')}" for name in _REMEMBERED)]
    (folder / "inst").mkdir()
    (folder / "inst" / "python").write_bytes(b"".join(os.fsencode(line) + b"\n" for line in settings))


def _require_replaceable(target: Path) -> None:
    if target.exists() and not (target / "Meta" / "package.rds").is_file():
        raise GibbscrError(f"{target} exists, and is not an installed R package. Choose another --library.")


def _replace(target: Path, built: Path) -> None:
    _require_replaceable(target)
    if target.exists():
        shutil.rmtree(target)
    shutil.copytree(built, target)
