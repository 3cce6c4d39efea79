"""Starting the page: its links, its socket, and Uvicorn."""

import contextlib
import errno
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Self

import uvicorn

from moe_stream.campaign import links
from moe_stream.campaign.campaign import Campaign
from moe_stream.campaign.labels import checked_labeler
from moe_stream.errors import MoeStreamError, value_of
from moe_stream.serving.app import create_app
from moe_stream.serving.blindness import warnings_about_show
from moe_stream.serving.monitor import Monitor, new_process
from moe_stream.serving.site import Site, path_of

LOOPBACK = "127.0.0.1"
_EVERY_ADDRESS = ("0.0.0.0", "::", "")


class Server:
    """It listens from the start, so its `urls` work as soon as they are known. The owner's is under None."""

    def __init__(
        self,
        path: str,
        labelers: Sequence[str],
        host: str = LOOPBACK,
        port: int = 0,
        *,
        new_links: bool = False,
        new_worker: Callable[[], Executor] = new_process,
    ) -> None:
        with value_of("--labelers"):
            labelers = list(dict.fromkeys(map(checked_labeler, labelers)))
        with contextlib.ExitStack() as resources:
            database = resources.enter_context(Campaign(path))._database
            self._socket = resources.enter_context(_listen(host, port))
            with database.writing() as db:
                links.revoke(db, links.tokens_of(db) if new_links else ())
                links.issue(db, [*labelers, links.OWNER])
                tokens = links.tokens_of(db)
            with database.reading() as db:
                self.warnings = warnings_about_show(db)
            monitor = resources.enter_context(contextlib.closing(Monitor(database.name, new_worker)))
            writer = resources.enter_context(ThreadPoolExecutor(1))
            self._resources = resources.pop_all()

        host_name = _name_of(host)
        origin = f"http://{host_name}:{self._socket.getsockname()[1]}"
        self.urls = {name or None: origin + path_of(name, tokens[name]) for name in (*labelers, links.OWNER)}
        site = Site(database, labelers, monitor, origin, writer)
        app = create_app(site, [host_name, LOOPBACK, "localhost", "[::1]"])
        # A log of requests would hold the tokens.
        config = uvicorn.Config(
            app, access_log=False, log_level="error", server_header=False, ws="none", timeout_graceful_shutdown=5
        )
        self._uvicorn = uvicorn.Server(config)

    def run(self) -> None:
        """Until a signal, or `stop`."""
        self._uvicorn.run([self._socket])

    def stop(self) -> None:
        self._uvicorn.should_exit = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()


def exposure_of(host: str) -> str | None:
    """What it means to listen on another address than the default."""
    if host == LOOPBACK:
        return None
    reach, names = "that address", ""
    if host in _EVERY_ADDRESS:
        reach = "any address of this machine"
        names = f" It answers to the name {_name_of(host)}; for links with an address, give --host that address."
    return (
        f"With --host {host}, anyone who can reach {reach} can connect to the page, over plain HTTP. Links, items and "
        "labels travel unencrypted. Whoever gets a labeler's link can read items and label them, and the owner's link "
        f"shows verdicts and results too. Use a network that you trust, or keep {LOOPBACK} and use an SSH tunnel."
        + names
    )


def _name_of(host: str) -> str:
    """As it stands in a link."""
    if host in _EVERY_ADDRESS:
        return socket.gethostname().lower()
    return f"[{host}]" if ":" in host else host


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # The second is for text that cannot be a host's name.
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise MoeStreamError(
                f"Port {port} of {host} is in use. Stop the program that has it, choose another with --port, or pass "
                "--port 0 for any free one."
            ) from None
        raise MoeStreamError(
            f"Cannot listen on port {port} of {host}: {error}. Give --host an address of this machine, and "
            "--port a number over 1023."
        ) from None
    # Connections inherit this. Without it, a page's body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
