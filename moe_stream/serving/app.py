"""The web application: its routes, the checks on every request, and the headers of every response."""

import logging
from collections.abc import Sequence

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from moe_stream.errors import MoeStreamError
from moe_stream.serving.labeler import LabelerPages
from moe_stream.serving.owner import OwnerPages
from moe_stream.serving.rendering import render
from moe_stream.serving.site import Site
from moe_stream.text import printable

MOST_BYTES = 64_000
"""In a request's body. The longest reason for a skip fits, in any script."""
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    # This never sends a path, and so no token. Under no-referrer, browsers would post forms with "Origin: null".
    "Referrer-Policy": "strict-origin",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}

_NOT_VALID = "This link does not work", "It may be cut short, or have been replaced. Ask for a new one."
_REFUSED = "That request was refused", "Nothing was saved. Open your link again."


def create_app(site: Site, hosts: Sequence[str]) -> ASGIApp:
    """`hosts` are the names by which the server may be asked. Another site could point its own name at this address."""
    app = Starlette(
        routes=[
            *LabelerPages(site).routes,
            *OwnerPages(site).routes,
            Mount("/static", StaticFiles(packages=[(__package__, "static")])),
        ],
        middleware=[Middleware(TrustedHostMiddleware, hosts, www_redirect=False), Middleware(_from_own_pages_only)],
        exception_handlers={HTTPException: _on_refusal, MoeStreamError: _on_failure},
        lifespan=lambda _: site.monitor.running(),
        max_body_size=MOST_BYTES,
    )
    return _with_headers(app)


def _with_headers(app: ASGIApp) -> ASGIApp:
    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        await app(scope, receive, send_with_headers)

    return wrapped


def _from_own_pages_only(app: ASGIApp) -> ASGIApp:
    """A browser names the origin of every form that it posts. Other clients name none, and have only their token."""

    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(raw=scope.get("headers", []))
        is_foreign = "origin" in headers and headers["origin"].partition("://")[2] != headers["host"]
        await (_message(403, *_REFUSED) if is_foreign else app)(scope, receive, send)

    return wrapped


async def _on_refusal(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return _message(error.status_code, *(_NOT_VALID if error.status_code == 404 else _REFUSED))


async def _on_failure(request: Request, error: Exception) -> Response:
    """The cause goes to the terminal. It may name a file or a group, which a labeler must not see."""
    logging.getLogger(__name__).error("%s", printable(str(error)))
    advice = "Nothing was saved. " * (request.method == "POST") + "Try again in a moment."
    return _message(503, "The campaign is not available just now", advice)


def _message(status: int, heading: str, text: str) -> Response:
    return HTMLResponse(render("message.html", heading=heading, text=text), status)
