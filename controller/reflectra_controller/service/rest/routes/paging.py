"""The query parameters by which a list is asked for a page at a time."""

from typing import Annotated

from fastapi import Query

MAX_LISTED = 100_000

After = Annotated[int, Query(ge=0, description="How many entries to skip.")]
Limit = Annotated[
    int | None, Query(ge=1, le=MAX_LISTED, description="The most to give. By default, all.")
]
