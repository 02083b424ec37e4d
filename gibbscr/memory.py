"""How much more memory this process may take, and what sets that limit."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

PROC = Path("/proc/self")
CGROUPS = Path("/sys/fs/cgroup")
_SHARE = 0.8  # of the machine's memory; the system and other programs need the rest


class Room(NamedTuple):
    size: float
    """In bytes."""
    limit: str
    """What sets it, as the subject of a sentence."""


def room() -> Room:
    """The tightest of the machine's memory, `ulimit`, and a cluster's or container's control groups."""
    found = [Room(math.inf, "this machine")]
    for source in (_machine, _ulimits, _control_groups):
        with suppress(AttributeError, ImportError, LookupError, OSError, ValueError):  # not every system tells
            found.extend(source())
    size, limit = min(found)
    return Room(max(0, size), limit)


def give_back() -> None:
    """Return to the system the memory that was freed.

    The GNU C library keeps it for later requests, but serves the largest of those elsewhere. So without this, each
    stage of setting up a large model would add to the memory of the one before.
    """
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # other C libraries neither have this function nor need it
            ctypes.CDLL(None).malloc_trim(0)


def _used(field: str) -> int:
    """Bytes that this process holds already, where the system tells."""
    with suppress(OSError):
        for line in (PROC / "status").read_text(errors="replace").splitlines():
            if line.startswith(f"{field}:"):
                return 1024 * int(line.split()[1])
    return 0


def _machine() -> Iterator[Room]:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is its own length, then total and free bytes: physical, with the page file, and addressable.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            yield Room(min(_SHARE * status[1], status[4], status[6]), "this machine")
    elif (total := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")) > 0:
        yield Room(_SHARE * total - _used("VmRSS"), "this machine")


def _ulimits() -> Iterator[Room]:
    import resource

    for kind, field, flag in ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Room(limit - _used(field), f"the limit on this process (ulimit {flag})")


def _control_groups() -> Iterator[Room]:
    """Versions 1 and 2. A scheduler may put its limit on any ancestor of the process's own group."""
    for line in (PROC / "cgroup").read_text(errors="replace").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, file = (CGROUPS / "memory", "memory.limit_in_bytes") if controllers else (CGROUPS, "memory.max")
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # absent, or "max"
                limit = int((root / folder / file).read_text())
                yield Room(limit - _used("VmRSS"), "the limit on this job or container (cgroup)")
