"""What the labelers' pages and the owner's share: the campaign, and who holds which link."""

from collections.abc import Sequence
from dataclasses import dataclass

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request

from moe_stream.campaign import links
from moe_stream.campaign.database import Database
from moe_stream.serving.monitor import Monitor


@dataclass(frozen=True)
class Site:
    """Only the links of these `labelers` work. `origin` is what every link starts with."""

    database: Database
    labelers: Sequence[str]
    monitor: Monitor
    origin: str

    async def labeler_of(self, request: Request) -> str:
        """Whose link this is. Any other token, the owner's too, is answered as an unknown page is."""
        name = await run_in_threadpool(self._holder_of, request)
        if name is None or name not in self.labelers:
            raise HTTPException(404)
        return name

    async def check_owner(self, request: Request) -> str:
        """Returns the path of the owner's page."""
        if await run_in_threadpool(self._holder_of, request) != links.OWNER:
            raise HTTPException(404)
        return path_of(links.OWNER, request.path_params["token"])

    def _holder_of(self, request: Request) -> str | None:
        with self.database.reading() as db:
            return links.holder_of(db, request.path_params["token"])


def path_of(name: str, token: str) -> str:
    return f"/{'owner' if name == links.OWNER else 'label'}/{token}"


async def form_of(request: Request) -> dict[str, str]:
    async with request.form(max_files=0) as form:
        return {name: value for name, value in form.items() if isinstance(value, str)}
