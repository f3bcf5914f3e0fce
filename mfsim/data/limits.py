"""How much mfsim will read. docs/data-formats.md states these limits."""

import os
from contextlib import suppress
from pathlib import Path

MOST_EVENTS = 100_000_000
BYTES_AN_EVENT = 250  # at the peak of a calibration
MOST_COLUMNS = 1000  # a LOBSTER book of 200 levels has 800
# Real order files unpack to 3 to 20 times their size. A small file is let be, whatever it does.
MOST_EXPANSION, SMALL_FILE = 100, 2**26


def most_events() -> int:
    return int(min(MOST_EVENTS, memory() / BYTES_AN_EVENT))


def memory() -> float:
    """The bytes that this process may have, as far as the system says."""
    known = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        known += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for container in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            known.append(int(Path(container).read_text()))
    return min(size for size in known if size > 0)
