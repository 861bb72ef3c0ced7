"""The entry point of every worker process: `python -m reflectra_synthesis.workers MODULE`.

It opens the channel first, and only then imports MODULE and calls its `main(channel)`.
"""

import importlib
import sys

from reflectra_synthesis.workers.channel import Channel

if __name__ == "__main__":
    channel = Channel.from_standard_streams()
    importlib.import_module(sys.argv[1]).main(channel)
