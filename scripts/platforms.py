"""Test gibbscr on another platform from x86-64 Debian: Windows under Wine, or 64-bit Arm Linux under QEMU.

Each gets conda-forge's Python for that platform, its wheels of the dependencies, and cross-compiled kernels. They are
kept in build/platforms. Other arguments go to pytest, in place of the usual choice of tests.
"""

import argparse
import os
import shutil
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, PIPE, STDOUT, Popen

from environment import ROOT, call, say

PYTHON = "3.12"
# Those of setup.py.
FLAGS = (
    "-shared -O3 -fno-math-errno -fno-trapping-math -ffp-contract=off -w -DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION"
)
DIRECTIVES = "language_level=3,boundscheck=False,initializedcheck=False,wraparound=False,cdivision=True"


@dataclass(frozen=True)
class Platform:
    packages: str
    """Debian's, which provide the emulator and the compiler."""
    conda: str
    wheels: tuple[str, ...]
    emulator: tuple[str, ...]
    compiler: str
    python: str
    site: str
    include: str
    suffix: str
    libraries: str
    tests: str


PLATFORMS = {
    "windows": Platform(
        packages="wine wine64 gcc-mingw-w64-x86-64-win32",
        conda="win-64",
        wheels=("win_amd64",),
        emulator=("wine",),
        compiler="x86_64-w64-mingw32-gcc",
        python="python.exe",
        site="Lib/site-packages",
        include="include",
        suffix=".pyd",
        libraries="-DMS_WIN64 {random}/npyrandom.lib {prefix}/python312.dll {prefix}/ucrtbase.dll -static-libgcc",
        tests="tests/engine/test_arithmetic.py tests/engine/test_likelihood.py tests/chains tests/sampling tests/cli",
    ),
    "arm": Platform(
        packages="qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
        conda="linux-aarch64",
        wheels=("manylinux_2_28_aarch64", "manylinux2014_aarch64"),
        emulator=("qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"),
        compiler="aarch64-linux-gnu-gcc",
        python=f"bin/python{PYTHON}",
        site=f"lib/python{PYTHON}/site-packages",
        include=f"include/python{PYTHON}",
        suffix=".so",
        libraries="-fPIC {random}/libnpyrandom.a -lm",
        tests="tests/engine/test_arithmetic.py tests/engine/test_likelihood.py tests/chains/test_released_files.py",
    ),
}


def must(*command: object, env: dict[str, str] | None = None) -> None:
    if call(*command, env=env):
        sys.exit(f"{command[0]} failed; it gives the cause above.")


def install(platform: Platform, prefix: Path) -> None:
    """The platform's Python and the dependencies."""
    shutil.rmtree(prefix, ignore_errors=True)
    where = ["--root-prefix", prefix.with_name("packages"), "--prefix", prefix, "--platform", platform.conda]
    must("micromamba", "create", "--quiet", "--yes", *where, "--channel", "conda-forge", f"python={PYTHON}")
    needed = [*tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"], "pytest", "hypothesis"]
    needed += ["colorama", "tzdata"]  # pip judges what only Windows needs by the system that it runs on
    target = ["--target", prefix / platform.site, "--python-version", PYTHON, "--only-binary", ":all:", "--upgrade"]
    tags = [f"--platform={tag}" for tag in platform.wheels]
    must(sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", *target, *tags, *needed)
    # Wine lacks a part of WMI, without which Python's platform module uses its older methods.
    (prefix / platform.site / "sitecustomize.py").write_text("import sys\n\nsys.modules['_wmi'] = None\n")


def build(platform: Platform, prefix: Path) -> None:
    """Install a copy of today's sources, with kernels for the platform."""
    package, numpy = prefix / platform.site / "gibbscr", prefix / platform.site / "numpy"
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(ROOT / "gibbscr", package, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    changed = max(path.stat().st_mtime for path in (ROOT / "csrc").rglob("*"))
    for folder, name, module_name in (("engine", "kernels", "_kernels_portable"), ("program", "graphs", "_graphs")):
        source, compiled = prefix / f"{name}.c", prefix / f"{module_name}{platform.suffix}"
        if not compiled.exists() or compiled.stat().st_mtime < changed:
            say(f"Compiling the {name}")
            module = ["--module-name", f"gibbscr.{folder}.{module_name}"]
            module += ["--directive", f"{DIRECTIVES},auto_pickle=False"]
            must(sys.executable, "-m", "cython", *module, ROOT / "csrc" / f"{name}.pyx", "-o", source)
            headers = ROOT / "csrc", prefix / platform.include, numpy / "_core" / "include"
            libraries = platform.libraries.split()
            libraries = [word.format(prefix=prefix, random=numpy / "random" / "lib") for word in libraries]
            must(
                platform.compiler,
                *FLAGS.split(),
                *(f"-I{path}" for path in headers),
                source,
                *libraries,
                "-o",
                compiled,
            )
        shutil.copy(compiled, package / folder)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("platform", choices=PLATFORMS)
    args, rest = parser.parse_known_args()
    platform, prefix = PLATFORMS[args.platform], ROOT / "build" / "platforms" / args.platform
    if not all(map(shutil.which, (platform.emulator[0], platform.compiler, "micromamba"))):
        sys.exit(f"This needs micromamba, and: sudo apt install {platform.packages}")
    if not (prefix / platform.site / "sitecustomize.py").exists():
        install(platform, prefix)
    build(platform, prefix)
    env = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "CI")}
    env |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}
    if args.platform == "windows":
        # NumPy needs more of Microsoft's C library than Wine's own has, and conda-forge's Python brings the real one.
        env |= {"WINEPREFIX": str(prefix.with_name("wine")), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": "ucrtbase=n,b"}
        must("wine", "winecfg", "-v", "win10", env=env)
    # The project's settings would put the sources on the path, ahead of the copy that has this platform's kernels.
    pytest = ["-m", "pytest", "-p", "no:cacheprovider", "-o", "pythonpath=tests", *(rest or platform.tests.split())]
    # Under Wine, Python cannot start with a plain file as a standard stream, so its output passes through a pipe.
    command = [*platform.emulator, str(prefix / platform.python), *pytest]
    with Popen(command, cwd=ROOT, env=env, stdin=DEVNULL, stdout=PIPE, stderr=STDOUT, bufsize=0) as process:
        assert process.stdout
        while printed := process.stdout.read(4096):
            os.write(sys.stdout.fileno(), printed)
    return process.returncode


if __name__ == "__main__":
    sys.exit(main())
