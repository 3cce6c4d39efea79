"""The owner's pages: the overview, an item to settle, the links, and the downloads."""

import os
from collections.abc import Awaitable, Callable
from typing import Any

from markupsafe import Markup
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from moe_stream.campaign import activity, labels, links
from moe_stream.campaign.database import Transaction
from moe_stream.errors import InputError, MoeStreamError
from moe_stream.serving.choices import choices_of, label_from, range_of
from moe_stream.serving.content import laid_out, shown_columns
from moe_stream.serving.overview import item_name
from moe_stream.serving.rendering import render
from moe_stream.serving.results import Results
from moe_stream.serving.site import Site, form_of, path_of


class OwnerPages:
    """Each method takes the request and `home`, the path of the overview."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.routes = [
            self._route("GET", "", self.overview),
            self._route("GET", "/items/{item:int}", self.item),
            self._route("POST", "/items/{item:int}", self.settle),
            self._route("GET", "/links", self.links),
            self._route("POST", "/links", self.replace_link),
            self._route("GET", "/report.html", self.report),
            self._route("GET", "/labels.csv", self.labels),
            self._route("GET", "/all-labels.csv", self.labels),
        ]

    def _route(self, method: str, path: str, page: Callable[[Request, str], Awaitable[Response]]) -> Route:
        """Every page is behind the owner's token, so it may say what went wrong."""

        async def endpoint(request: Request) -> Response:
            home = self._site.check_owner(request)
            try:
                return await page(request, home)
            except MoeStreamError as error:
                status = 400 if isinstance(error, InputError) else 503
                return self._page("problem.html", home, status, problem=str(error))

        return Route("/owner/{token}" + path, endpoint, methods=[method])

    def _page(self, template: str, home: str, status: int = 200, **values: Any) -> Response:
        file_name = os.path.basename(self._site.database.name)
        return HTMLResponse(render(template, home=home, file_name=file_name, **values), status)

    async def overview(self, request: Request, home: str) -> Response:
        sections = await self._site.monitor.ask(Results.overview, home, self._site.labelers)
        settled = request.query_params.get("settled", "")
        return self._page("owner.html", home, sections=Markup(sections), settled=settled * settled.isdecimal())

    async def item(self, request: Request, home: str) -> Response:
        """As a labeler sees it, so that the owner too decides without the verdicts."""

        with self._site.database.reading() as db:
            item, settings = _item_of(db, request), db.settings
            name, rows = item_name(settings, labels.task_of(db, item)), laid_out(shown_columns(db, item))
        form: dict[str, Any] = {"choices": choices_of(settings), "ends": range_of(settings)}
        return self._page("item.html", home, name=name, rows=rows, instructions=settings.instructions, **form)

    async def settle(self, request: Request, home: str) -> Response:
        posted = (await form_of(request)).get("label", "")
        await self._site.write(
            lambda db: labels.record_label(db, _item_of(db, request), links.OWNER, label_from(db.settings, posted))
        )
        self._site.monitor.wake()
        return RedirectResponse(f"{home}?settled={request.path_params['item']}", 303)

    async def links(self, request: Request, home: str) -> Response:
        with self._site.database.reading() as db:
            tokens = links.tokens_of(db)
        names = [name for name in (*self._site.labelers, links.OWNER) if name in tokens]
        urls = {name: self._site.origin + path_of(name, tokens[name]) for name in names}
        return self._page("links.html", home, urls=urls)

    async def replace_link(self, request: Request, home: str) -> Response:
        """The form names the link itself, so one that is sent twice replaces it once."""
        token = (await form_of(request)).get("link", "").rpartition("/")[2]

        def replace(db: Transaction) -> str:
            if (name := links.holder_of(db, token)) is not None:
                links.revoke(db, [name])
                links.issue(db, [name])
            return path_of(links.OWNER, links.tokens_of(db)[links.OWNER])

        return RedirectResponse(f"{await self._site.write(replace)}/links", 303)

    async def report(self, request: Request, home: str) -> Response:
        if (page := await self._site.monitor.ask(Results.report)) is None:
            return self._page("problem.html", home, 409, problem="There are too few labels for a report.")
        return _download(request, page, "text/html")

    async def labels(self, request: Request, home: str) -> Response:
        table = await self._site.monitor.ask(Results.labels, every=request.url.path.endswith("/all-labels.csv"))
        return _download(request, table, "text/csv")


def _item_of(db: Transaction, request: Request) -> int:
    """The owner cannot pick fresh items to label, since those would be no random sample."""
    if not activity.was_handled(db, item := request.path_params["item"]):
        raise HTTPException(404)
    return item


def _download(request: Request, content: bytes, media_type: str) -> Response:
    name = request.url.path.rpartition("/")[2]
    return Response(content, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=media_type)
