"""What the labelers' pages and the owner's share: the campaign, and who holds which link."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import Request

from moe_stream.campaign import links
from moe_stream.campaign.database import Database, Transaction
from moe_stream.serving.monitor import Monitor

_T = TypeVar("_T")


@dataclass(frozen=True)
class Site:
    """Only the links of these `labelers` work. `origin` is what every link starts with."""

    database: Database
    labelers: Sequence[str]
    monitor: Monitor
    origin: str
    writer: Executor

    async def write(self, change: Callable[[Transaction], _T]) -> _T:
        """One transaction. Writes take turns anyway, and in a single thread they do so in order and most cheaply."""

        def run() -> _T:
            with self.database.writing() as db:
                return change(db)

        return await asyncio.wrap_future(self.writer.submit(run))

    def labeler_of(self, request: Request) -> str:
        """Whose link this is. Any other token, the owner's too, is answered as an unknown page is."""
        name = self._holder_of(request)
        if name is None or name not in self.labelers:
            raise HTTPException(404)
        return name

    def check_owner(self, request: Request) -> str:
        """Returns the path of the owner's page."""
        if self._holder_of(request) != links.OWNER:
            raise HTTPException(404)
        return path_of(links.OWNER, request.path_params["token"])

    def _holder_of(self, request: Request) -> str | None:
        """A read waits for no writer, and this one is quicker than handing it to a thread."""
        with self.database.reading() as db:
            return links.holder_of(db, request.path_params["token"])


def path_of(name: str, token: str) -> str:
    return f"/{'owner' if name == links.OWNER else 'label'}/{token}"


async def form_of(request: Request) -> dict[str, str]:
    async with request.form(max_files=0) as form:
        return {name: value for name, value in form.items() if isinstance(value, str)}
