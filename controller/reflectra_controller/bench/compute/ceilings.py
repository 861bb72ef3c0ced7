"""How much memory and time one job of a synthesis process may take before it is killed."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil  # type: ignore[import-untyped, unused-ignore]

from reflectra_controller.bench.store.beams import TomlTable

MEMORY_FRACTION = 0.5
DEADLINE_S = 7200.0  # on top of a beam's own time budget
CANCELLED_S = 60.0  # of silence; compiling on a slow machine takes half of that
CHECK_INTERVAL_S = 0.1


def overrun(job: TomlTable, pid: int, running_s: float, unresponsive_s: float) -> str | None:
    """Check a running job against the ceilings.

    Args:
        job: The job's request. A beam's `time_budget_s` extends the deadline.
        pid: Its process.
        running_s: Seconds since it began.
        unresponsive_s: Seconds for which it has been both cancelled and silent.

    Returns:
        Why the job must be ended, or None if it may go on.
    """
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
    if unresponsive_s > CANCELLED_S:
        return f"synthesis was cancelled, and was ended after {CANCELLED_S:g} s with no answer"
    return None


@cache
def memory_bytes() -> float:
    """A job's ceiling: a fraction of the machine's, container's or systemd unit's memory."""
    limits = [psutil.virtual_memory().total]
    files = [Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]
    with suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
        files += [Path("/sys/fs/cgroup", group, "memory.max") for group in (own, *own.parents)]
    for file in files:
        with suppress(OSError, ValueError):  # no such group, or "max"
            limits.append(int(file.read_text()))
    return float(MEMORY_FRACTION * min(limits))


def offer_to_oom_killer(pid: int) -> None:
    """Have Linux end process `pid`, and not the service, when memory runs out."""
    with suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")


def _resident_bytes(pid: int) -> int:
    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:  # it has just ended
        return 0
