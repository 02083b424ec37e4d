"""Builds the kernels. GIBBSCR_CHECKED=1 turns bounds checks on, for testing.

Cython writes one C file. On x86-64 that is compiled once for each set of vector instructions, and
gibbscr/engine/processor.py loads the widest build that the processor can run.
"""

import os
import runpy
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("GIBBSCR_CHECKED") == "1"
windows = sys.platform == "win32"
processor = runpy.run_path("gibbscr/engine/processor.py")

# No fast-math: the samplers rely on infinities, and on NaN failing every comparison. No fused multiply-add either, so
# that every build gives the same bits.
if windows:
    FLAGS = ["/fp:precise"]
    VECTOR_FLAGS = {"avx512": ["/arch:AVX512"], "avx2": ["/arch:AVX2"], "portable": []}
else:
    FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-g" if checked else "-g0"]
    AVX512 = ["-mavx512f", "-mavx512vl", "-mavx512dq", "-mavx512bw", "-mprefer-vector-width=512"]
    VECTOR_FLAGS = {"avx512": AVX512, "avx2": ["-mavx2"], "portable": []}


def wanted_builds() -> list[str]:
    """An installation gets all. A checked build, or `setup.py build_ext` by hand, gets only the one that runs here."""
    is_x86_64 = sysconfig.get_platform().endswith(("x86_64", "amd64")) and "arm" not in os.environ.get("ARCHFLAGS", "")
    if not is_x86_64:
        return ["portable"]
    return processor["runnable_builds"]()[:1] if checked or "build_ext" in sys.argv else list(VECTOR_FLAGS)


def translate(name: str, source: str) -> Path:
    """Run Cython for the module of this name, and return the C file."""
    directives = {
        "language_level": 3,
        "boundscheck": checked,
        "initializedcheck": checked,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
    }
    module = Extension(name, [source], include_dirs=["csrc", np.get_include()])
    folder = "build/checked" if checked else "build/cython"
    (translated,) = cythonize([module], build_dir=folder, compiler_directives=directives)
    # Cython copies the headers beside the C file. Clang would then read some twice, in spite of their `#pragma once`.
    for copied in Path(folder).rglob("*.h"):
        copied.unlink()
    return Path(translated.sources[0])


def extension(build: str, translated: Path) -> Extension:
    source = translated.with_name(f"kernels_{build}.c")  # each needs an object file of its own
    shutil.copy2(translated, source)
    return Extension(
        f"gibbscr.engine._kernels_{build}",
        [source.as_posix()],
        include_dirs=["csrc", np.get_include()],
        depends=sorted(map(str, Path("csrc").rglob("*.h"))),
        library_dirs=[str(Path(np.__file__).parent / "random" / "lib")],
        libraries=["npyrandom"] if windows else ["npyrandom", "m"],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"),
            ("PyInit__kernels", f"PyInit__kernels_{build}"),
        ],
        extra_compile_args=[*FLAGS, *VECTOR_FLAGS[build]],
    )


c_file = translate("gibbscr.engine._kernels", "csrc/kernels.pyx")
graphs_file = translate("gibbscr.program._graphs", "csrc/graphs.pyx")
graphs = Extension(
    "gibbscr.program._graphs", [graphs_file.as_posix()], extra_compile_args=[] if windows else ["-O2", "-g0"]
)
setup(
    ext_modules=[*(extension(build, c_file) for build in wanted_builds()), graphs],
    options={"build_ext": {"parallel": os.cpu_count()}},
)
