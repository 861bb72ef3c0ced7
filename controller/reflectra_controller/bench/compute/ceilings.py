"""How much memory and time one job of a synthesis process may take before it is killed."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil  # type: ignore[import-untyped, unused-ignore]

from reflectra_controller.bench.store.beams import TomlTable

MEMORY_SHARE = 0.5
DEADLINE_S = 7200.0  # on top of a beam's own time budget
CANCELLED_S = 60.0  # of silence; compiling on a slow machine takes half of that
LOOK_S = 0.1


def overrun(job: TomlTable, pid: int, running_s: float, deaf_s: float) -> str | None:
    """Why the job must end, if it must. `deaf_s` is how long it has ignored being cancelled."""
    if _resident_bytes(pid) > memory_bytes():
        return (
            f"synthesis was ended for taking over {memory_bytes() / 2**30:.1f} GiB of memory: "
            "ask for fewer directions, frequencies or members of a population"
        )
    allowed_s = DEADLINE_S + (job.get("table") or {}).get("time_budget_s", 0)
    if running_s > allowed_s:
        return (
            f"synthesis was ended at its deadline of {allowed_s:g} s: "
            "a beam with a time_budget_s keeps its best so far"
        )
    if deaf_s > CANCELLED_S:
        return f"synthesis was cancelled, and was ended after {CANCELLED_S:g} s with no answer"
    return None


@cache
def memory_bytes() -> float:
    """A share of the machine's memory, or of what a container or a systemd unit allows."""
    limits = [psutil.virtual_memory().total]
    files = [Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]
    with suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
        files += [Path("/sys/fs/cgroup", group, "memory.max") for group in (own, *own.parents)]
    for file in files:
        with suppress(OSError, ValueError):  # no such group, or "max"
            limits.append(int(file.read_text()))
    return float(MEMORY_SHARE * min(limits))


def offer_to_oom_killer(pid: int) -> None:
    """When Linux runs out of memory, it ends this process and spares the service."""
    with suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")


def _resident_bytes(pid: int) -> int:
    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:  # it has just ended
        return 0
