"""Chooses the build of the kernels whose vector instructions suit this processor.

All builds come from one source and give the same bits, so the choice changes nothing but the speed. setup.py reads this
file too, before the package exists, so it imports nothing of gibbscr.
"""

import os
import sys
from importlib import import_module
from importlib.util import find_spec

BUILDS = {"avx512": ("AVX512F", "AVX512VL", "AVX512DQ", "AVX512BW"), "avx2": ("AVX2",), "portable": ()}
"""From the fastest to the slowest, each with the features that it needs of the processor and the operating system."""

CHOICE = "GIBBSCR_KERNELS"
"""An environment variable that names a build, for tests and benchmarks."""


def runnable_builds() -> list[str]:
    """NumPy has already asked the processor. If a later NumPy keeps the answer elsewhere, the portable build runs."""
    try:
        features = import_module("numpy._core._multiarray_umath").__cpu_features__
    except (ImportError, AttributeError):
        features = {}
    return [build for build, needs in BUILDS.items() if all(features.get(feature) for feature in needs)]


def available_builds() -> list[str]:
    """Those that are installed and can run."""
    return [build for build in runnable_builds() if find_spec(f"gibbscr.engine._kernels_{build}")]


def load_kernels() -> str:
    """Make the chosen build the module `gibbscr.engine._kernels`, and return its name."""
    available = available_builds()
    if not available:
        raise ImportError("gibbscr's sampler has not been compiled for this Python and processor: install it again")
    build = os.environ.get(CHOICE) or available[0]
    if build not in available:
        raise ImportError(f"{CHOICE} is {build!r}, but the builds that can run here are: {', '.join(available)}")
    kernels = import_module(f"gibbscr.engine._kernels_{build}")
    sys.modules["gibbscr.engine._kernels"] = vars(sys.modules["gibbscr.engine"])["_kernels"] = kernels
    return build
