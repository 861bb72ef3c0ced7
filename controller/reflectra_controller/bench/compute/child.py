"""What runs in a synthesis process: it takes a bench's design, and then one job at a time.

A request names its `job`, a method of `Jobs` or `ExportJobs`, beside that method's arguments.
"""

from typing import Any

from reflectra_controller.bench.compute.export_jobs import ExportJobs
from reflectra_controller.bench.compute.jobs import Jobs
from reflectra_controller.memory import keep_until_released, release_now
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.design_file import DesignFile
from reflectra_synthesis.workers.channel import Channel, Handler


def main(channel: Channel) -> None:
    """Serve a `JobQueue` over `channel`, until the service closes it."""

    def start(table: dict[str, Any]) -> Handler:
        design = parse(DesignFile, table)
        jobs, exports = Jobs(design, channel.progress, channel.cancelled), ExportJobs(design)

        def run(arguments: dict[str, Any]) -> object:
            name = arguments.pop("job")
            if hasattr(exports, name):
                getattr(exports, name)(**arguments)
                return b""  # the file is on disk
            return getattr(jobs, name)(**arguments)

        return run

    keep_until_released()
    channel.serve(start, on_idle=release_now)
