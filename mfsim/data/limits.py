"""How much mfsim will read. docs/reference/data-formats.md states these limits."""

import re
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from mfsim.threads import physical_memory

MOST_EVENTS = 100_000_000
BYTES_AN_EVENT = 250  # at the peak of a calibration
WORKING_ROOM = 2**27  # for compiled code and the blocks being read, whatever the count of events
MOST_COLUMNS = 1000  # a LOBSTER book of 200 levels has 800
# Real order files unpack to 3 to 20 times their size. A small file is let be, whatever it does.
MOST_EXPANSION = 100
SMALL_FILE = 2**26


def most_events() -> int:
    return int(min(MOST_EVENTS, memory() / BYTES_AN_EVENT))


def memory() -> float:
    """The bytes that this process may have for events, as far as the system says."""
    known = [physical_memory()]
    with suppress(ImportError):
        import resource

        # These limits count address space, and the libraries alone take hundreds of megabytes of that.
        for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                known.append(max(limit - _in_use(field) - WORKING_ROOM, 1))
    for container in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            known.append(int(Path(container).read_text()))
    return min(size for size in known if size > 0)


def _in_use(field: str) -> int:
    """The memory in use, in bytes, or 0 where the system does not say."""
    pa.allocate_buffer(2**20)  # at its first use, Arrow may reserve a gigabyte of address space
    with suppress(OSError):
        if found := re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    return 0
