"""Make .venv and build gibbscr in it: `python scripts/environment.py [EXTRA ...]`.

Only the standard library is used, in syntax that an old Python 3 can read far enough to say that it is too old.
"""

import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(
        f"gibbscr needs Python 3.11 or later, and {sys.executable} is {sys.version.split()[0]}. "
        "Install a newer one from https://www.python.org, and run this script with it."
    )

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
WINDOWS = os.name == "nt"

_COMPILERS = """\
  Debian, Ubuntu:  sudo apt install build-essential python3-dev
  Fedora:          sudo dnf install gcc python3-devel
  macOS:           xcode-select --install
  Windows:         Microsoft C++ Build Tools"""


def program(name: str, venv: Path = VENV) -> Path:
    """A command of a virtual environment."""
    return venv / "Scripts" / f"{name}.exe" if WINDOWS else venv / "bin" / name


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def call(*command: object, cwd: Path | None = None, env: dict[str, str] | None = None) -> int:
    """Run a command, and return its exit status as a shell would."""
    process = subprocess.Popen([str(word) for word in command], cwd=cwd, env=env)
    while True:
        try:
            status = process.wait()
        except KeyboardInterrupt:  # the command has had the same Ctrl-C, and may need a moment to save its work
            continue
        return 128 - status if status < 0 else status


def compiler() -> list[str]:
    """The C compiler that the build will use."""
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def prepare(*extras: str) -> None:
    """See that .venv holds a build of today's sources, with these extras. Does nothing if it already does."""
    stamp, sources = VENV / "gibbscr-build.json", _fingerprint()
    try:
        last = json.loads(stamp.read_text())
    except (OSError, ValueError):
        last = {}
    wanted = sorted({*extras, *last.get("extras", [])})
    if last == {"sources": sources, "extras": wanted} and _runs("import gibbscr.engine._kernels"):
        return
    _require_compiler()
    _make_venv()
    say("Installing the dependencies and compiling the sampler. The first time, this takes a few minutes.")
    stamp.unlink(missing_ok=True)
    # Cython goes by the files' dates, which a copy or an unpacked archive may have set back.
    shutil.rmtree(ROOT / "build" / "cython", ignore_errors=True)
    target = f".[{','.join(wanted)}]" if wanted else "."
    plain = {**os.environ, "GIBBSCR_CHECKED": "0"}
    if call(program("python"), "-m", "pip", "install", "--quiet", "--editable", target, cwd=ROOT, env=plain):
        sys.exit(
            f"The installation failed; pip gives the cause above. It needs the network, and a compiler:\n{_COMPILERS}"
        )
    stamp.write_text(json.dumps({"sources": sources, "extras": wanted}))


def _fingerprint() -> str:
    """Of all that a build depends on. The Python sources are used where they stand."""
    digest = hashlib.sha256(os.fsencode(ROOT))
    for path in [ROOT / "pyproject.toml", ROOT / "setup.py", *sorted((ROOT / "csrc").rglob("*"))]:
        if path.is_file():
            digest.update(os.fsencode(path.name) + path.read_bytes())
    return digest.hexdigest()


def _runs(code: str) -> bool:
    try:
        return subprocess.run([program("python"), "-I", "-c", code], capture_output=True).returncode == 0
    except OSError:
        return False


def _require_compiler() -> None:
    if WINDOWS:  # only setuptools knows where to look for it
        return
    with tempfile.TemporaryDirectory() as folder:
        for source, missing in (
            ("#include <math.h>", "a working C compiler"),
            ("#include <Python.h>", "Python's C headers"),
        ):
            Path(folder, "probe.c").write_text(f"{source}\nint main(void) {{ return 0; }}\n")
            command = [*compiler(), "-I", sysconfig.get_path("include"), "-c", "probe.c"]
            try:
                works = subprocess.run(command, cwd=folder, capture_output=True).returncode == 0
            except OSError:
                works = False
            if not works:
                sys.exit(f"Building gibbscr needs {missing} (tried {command[0]}). To install:\n{_COMPILERS}")


def _make_venv() -> None:
    if os.path.lexists(VENV):
        if not _runs("import pip, sys; assert sys.version_info >= (3, 11)"):
            sys.exit(f"{VENV} is not a working environment of Python 3.11 or later. Delete it, and run this again.")
        return
    say(f"Making {VENV}")
    if call(sys.executable, "-m", "venv", VENV):
        shutil.rmtree(VENV, ignore_errors=True)
        sys.exit(f"Could not make {VENV}. On Debian and Ubuntu, first: sudo apt install python3-venv")


if __name__ == "__main__":
    prepare(*sys.argv[1:])
