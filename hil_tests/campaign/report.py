"""The figures of a long campaign. As a program, it runs one and prints them."""

import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from statistics import median

from hil_tests.campaign import faults, repeats, runs, stops
from hil_tests.campaign.schedule import CROWD, carry_out, total

_GROUPS = {
    "Serial lines": faults.LINES,
    "Boards and chips": faults.BOARDS | faults.SERVOS,
    "In runs": runs.RUNS,
    "Commands and the broker": repeats.REPEATS,
    "SIGKILL": repeats.KILLS,
    "Stops": stops.HOLDING | stops.LOADS,
    "Crowds": CROWD,
}


def _spread(seconds):
    return f"median {1000 * median(seconds):.1f} ms, most {1000 * max(seconds):.1f} ms"


def table(campaigns):
    done, (shifters, servos) = total(campaigns), campaigns
    first, last, switches = shifters.usage
    ends = f"before and after {switches:,} switches with their faults"
    detections_s = [each for c in campaigns for each in c.beams.detections_s]
    rows = {
        "Switches": f"{done['switches']:,}, of which {servos.done['switches']:,} on servos",
        "Runs finished": f"{done['scan runs']} scans and {done['calibration runs']} calibrations, "
        f"with {done['resumes']} resumes",
        "Points checked in the store": f"{sum(c.points.reported.total() for c in campaigns):,}",
        "Reports checked against the outputs": f"{sum(c.beams.reports for c in campaigns):,}",
        **{
            group: ", ".join(f"{step.removeprefix('stop ')} ×{done[step]}" for step in steps)
            for group, steps in _GROUPS.items()
        },
        "**Violations**": f"**{sum(len(c.violations) for c in campaigns)}**",
        "Servos turning at once": f"at most {servos.shafts.max_moving}, "
        f"on a budget for {servos.bench.max_moving}",
        "From a stop to the last new target (0 if none)": _spread(
            [each for c in campaigns for each in c.stops.last_targets_s]
        ),
        "From a stop to `STOP` on the wire": _spread(
            [each for c in campaigns for each in c.stops.reached_s]
        ),
        f"From a fault of a board or chip to `fault`, {len(detections_s)} times": _spread(
            detections_s
        ),
        f"Memory {ends}": f"{first.memory_mb} MB, {last.memory_mb} MB",
        "Threads, likewise": f"{first.threads}, {last.threads}",
        "Open files, likewise": f"{first.files}, {last.files}",
    }
    lines = [f"| {what} | {figure} |" for what, figure in rows.items()]
    return "\n".join([f"| What | Seed {shifters.seed} |", "|---|---|", *lines])


if __name__ == "__main__":
    mosquitto = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if mosquitto is None:
        sys.exit("the campaign needs mosquitto: tools/debian-packages lists what the tests use")
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
        campaigns = carry_out(0, Path(folder), mosquitto, long=True)
    print(table(campaigns))
