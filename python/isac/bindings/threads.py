"""How many threads the kernels' pool may have."""

import math
import os
from pathlib import Path


def most_threads(root: Path = Path("/")) -> int:
    """One for each CPU that the process may use, by its affinity, its quota and ISAC_THREADS."""
    limit = os.environ.get("ISAC_THREADS", "")
    if limit and not (limit.isdecimal() and int(limit)):
        raise ValueError(f"ISAC_THREADS must be a whole number from 1 up, not {limit!r}")
    cpus = len(os.sched_getaffinity(0))
    return min(cpus, int(limit or cpus), *_quotas(root))


def _quotas(root: Path) -> list[int]:
    """In CPUs, of its control group and those above, as a container or systemd sets them."""
    groups = root / "sys/fs/cgroup"
    own = next((w[3:] for w in _words(root / "proc/self/cgroup") if w.startswith("0::/")), "/")
    quotas = [_words(groups / f"./{each}/cpu.max") for each in (own, *Path(own).parents)]
    quotas.append([w for n in ("quota", "period") for w in _words(groups / f"cpu/cpu.cfs_{n}_us")])
    return [math.ceil(int(q[0]) / int(q[1])) for q in quotas if len(q) == 2 and q[0].isdecimal()]


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
