"""Serves the page, and pushes one shared state to its viewers.

BokehJS draws in the browser. Bokeh's own server would keep a document for each viewer, and let them change it.
"""

import asyncio
import json
import logging
import re
import socket
import threading
import time
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tornado import httpserver, web, websocket

_PERIOD_S = 1.0
_GLANCE_S = 0.05
_LOOPBACK = r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?"  # any port, for a tunnel's sake
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"


class _Local(web.RequestHandler):
    """Another site's page can reach loopback through the viewer's browser, but only under its own name."""

    def prepare(self) -> None:
        host, origin = self.request.headers.get("Host", ""), self.request.headers.get("Origin", "http://localhost")
        if not (re.fullmatch(_LOOPBACK, host.lower()) and re.fullmatch(f"https?://{_LOOPBACK}", origin.lower())):
            raise web.HTTPError(403)


class _Files(_Local, web.StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("Cache-Control", "no-cache")


class _Viewer(_Local, websocket.WebSocketHandler):
    """It gets a state only when it has asked for one, and taken the last, so nothing piles up for a slow one."""

    def initialize(self, viewers: set["_Viewer"]) -> None:
        self._viewers, self._asked = viewers, False
        self._sending: asyncio.Future[None] | None = None

    def open(self, *_: str, **__: str) -> None:
        self._viewers.add(self)

    def on_message(self, message: str | bytes) -> None:
        self._asked = True

    def on_close(self) -> None:
        self._viewers.discard(self)

    @property
    def ready(self) -> bool:
        return self._asked and (self._sending is None or self._sending.done())

    def send(self, state: str) -> asyncio.Future[None]:
        self._asked, self._sending = False, asyncio.ensure_future(self._write(state))
        return self._sending

    async def _write(self, state: str) -> None:
        with suppress(websocket.WebSocketClosedError):
            await self.write_message(state)


def _application(viewers: set[_Viewer]) -> web.Application:
    bokeh = find_spec("bokeh")  # importing it takes a second, and only its scripts are needed
    assert bokeh and bokeh.origin
    own = {"path": str(Path(__file__).with_name("page")), "default_filename": "index.html"}
    return web.Application(
        [
            (r"/state", _Viewer, {"viewers": viewers}),
            (r"/(bokeh(?:-api)?\.min\.js)", _Files, {"path": str(Path(bokeh.origin).parent / "server/static/js")}),
            (r"/(.*)", _Files, own),
        ],
        websocket_max_message_size=64,
    )


async def serve(directory: Path, listener: socket.socket, reading: threading.Event, ended: threading.Event) -> None:
    """Sets `reading` once it can read the log. When `ended` is set, every viewer is sent the last state."""
    logging.getLogger("tornado").setLevel(logging.ERROR)  # the terminal is the run's
    viewers: set[_Viewer] = set()
    listener.setblocking(False)
    httpserver.HTTPServer(_application(viewers), max_body_size=1024, idle_connection_timeout=60).add_socket(listener)

    # The log's reader takes longest to import, and the page can load meanwhile.
    await asyncio.to_thread(import_module, "experiments.live.follower")
    from experiments.live.follower import Follower

    reading.set()
    follower, due_s = Follower(directory), 0.0
    while not ended.is_set():
        if (now_s := time.monotonic()) >= due_s and follower.advance(now_s):
            due_s = now_s + _PERIOD_S
            if ready := [viewer for viewer in viewers if viewer.ready]:
                state = _encoded(follower.state())
                for viewer in ready:
                    viewer.send(state)
        await asyncio.sleep(_GLANCE_S)

    if viewers:
        while not follower.advance(time.monotonic(), over=True):
            pass
        state = _encoded(follower.state())
        await asyncio.wait([viewer.send(state) for viewer in viewers], timeout=1)
        await asyncio.sleep(_GLANCE_S * 4)  # closing a socket with a request unread would discard what was sent


def _encoded(state: dict[str, Any]) -> str:
    return json.dumps(state, separators=(",", ":"), allow_nan=False)
