"""Taking REST requests in: their bodies within a memory limit, and their commands in order."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor, Future
from contextlib import asynccontextmanager
from contextvars import copy_context
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from reflectra_controller.bench.bench import Bench
from reflectra_controller.errors import Refused
from reflectra_controller.service.messages import check_size, decode, is_light
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

MAX_UNFINISHED_BYTES = 128 * 2**20
_QUICK_BYTES = 32_768  # A body this small is parsed in less time than a change of thread takes.

Body = TypeVar("Body", bound=BaseModel)
Result = TypeVar("Result")


class Intake:
    """Reads one service's request bodies and passes on its commands. Use it on the event loop only.

    Args:
        bench: Checks large bodies in a worker process.
        thread: An executor with one thread. Queueing a command may wait for a lock that is held
            during a write to disk, so it is done off the event loop. One thread keeps the order.
    """

    def __init__(self, bench: Bench, thread: Executor) -> None:
        self._bench, self._thread = bench, thread
        self._latest: Future[Any] | None = None
        self._unfinished_bytes = 0  # of all the bodies that are being received or checked

    async def in_order(
        self, call: Callable[..., Result], *arguments: object, quick: bool = False
    ) -> Result:
        """Make a call after those that were passed in earlier, and return its result.

        Args:
            call: The function to call.
            arguments: Its arguments.
            quick: The call cannot block, so it runs on the event loop if no other is waiting.
        """
        if quick and (self._latest is None or self._latest.done()):
            return call(*arguments)
        self._latest = called = self._thread.submit(copy_context().run, call, *arguments)
        return await asyncio.wrap_future(called)

    async def command(
        self, submit: Callable[..., Future[Result]], *arguments: object, quick: bool = False
    ) -> Result:
        """Queue a command as `in_order` does, and wait until the bench has carried it out."""
        return await asyncio.wrap_future(await self.in_order(submit, *arguments, quick=quick))

    @asynccontextmanager
    async def body(self, request: Request) -> AsyncIterator[bytes]:
        """The request's bytes, which count against the memory limit until the block ends."""
        check_size(int(request.headers.get("content-length", 0)))
        chunks, size = [], 0
        try:
            async for chunk in request.stream():
                size += len(chunk)
                self._unfinished_bytes += len(chunk)
                check_size(size)
                if size > _QUICK_BYTES and self._unfinished_bytes > MAX_UNFINISHED_BYTES:
                    raise Refused(
                        f"the service is at its limit of {MAX_UNFINISHED_BYTES // 2**20} MiB of "
                        "unfinished requests: retry when they have finished"
                    )
                chunks.append(chunk)
            payload = b"".join(chunks)
            chunks.clear()
            yield payload
        except ClientDisconnect:
            raise InputError("the request was cut short") from None
        finally:
            self._unfinished_bytes -= size

    async def read(
        self, request: Request, model: type[Body], *, required: bool = True, slow: bool = False
    ) -> Body:
        """Parse a body without FastAPI, so that REST, MQTT and bench files give the same errors.

        Args:
            request: The request.
            model: The schema of its body.
            required: If false, an empty body stands for `{}`.
            slow: Even a small body may take long to check, as polygons can.
        """

        def checked() -> Body:
            return parse(model, decode(payload) if required or payload else {})

        async with self.body(request) as payload:
            if len(payload) <= _QUICK_BYTES and not slow:
                return checked()
            if await asyncio.to_thread(is_light, payload):
                return await asyncio.to_thread(checked)
            large = await asyncio.wrap_future(self._bench.check_large(payload, model))
            return await asyncio.to_thread(large.read, model)
