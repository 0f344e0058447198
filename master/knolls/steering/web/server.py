"""The page's HTTP server, on loopback only.

Whoever reaches it can spend the user's computer time and read the data. So every request needs the token;
Host must name this machine (against DNS rebinding); and Origin, where sent, must be the page's own.
"""

import errno
import hmac
import re
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from knolls.steering.commands import REFUSALS, choice_of
from knolls.steering.syntax import MAX_LINE
from knolls.steering.web import views
from knolls.steering.web.desk import Desk
from knolls_models.errors import InputError

_STATIC = Path(__file__).parent / "static"
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?")
"""With any port, since an ssh tunnel may change it."""
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TYPES = {".js": "text/javascript", ".css": "text/css"}


def assets() -> dict[str, Path]:
    """The page's scripts and styles, with uPlot from the wheel that ships it."""
    spec = find_spec("uplot")
    plots = Path(spec.origin).parent / "static" if spec and spec.origin else _STATIC
    if not (plots / "uPlot.iife.js").is_file():
        raise ModuleNotFoundError(name="uplot")
    files = [plots / "uPlot.iife.js", plots / "uPlot.min.css", *_STATIC.iterdir()]
    return {file.name: file for file in files if file.suffix in _TYPES}


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
        raise InputError(f"Port {port} {cause}. Give another with --port, or leave that out.") from None


@contextmanager
def serving(desk: Desk, listener: socket.socket) -> Iterator[str]:
    """Serve the page from a thread, and give its address."""
    token = secrets.token_urlsafe(24)
    config = uvicorn.Config(
        _application(desk, token),
        log_config=None,
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}"
    thread = threading.Thread(target=server.run, args=([listener],), name="knolls page", daemon=True)
    thread.start()
    try:
        yield address
    finally:
        server.should_exit = True
        thread.join()


def _application(desk: Desk, token: str) -> Starlette:
    helm, files = desk.helm, assets()
    page = (_STATIC / "index.html").read_text(encoding="utf-8").replace("{token}", token)

    async def guard(request: Request, proceed: RequestResponseEndpoint) -> Response:
        refusal = _refusal(request, token)
        response = PlainTextResponse(refusal, 403) if refusal else await proceed(request)
        response.headers.update(_HEADERS)
        return response

    def asset(request: Request) -> Response:
        file = files.get(request.path_params["name"])
        return (
            FileResponse(file, media_type=_TYPES[file.suffix])
            if file
            else PlainTextResponse("Not Found", 404)
        )

    def answering(view: Callable[[Request], Any]) -> Callable[[Request], Response]:
        def answer(request: Request) -> Response:
            try:
                return JSONResponse(view(request))
            except REFUSALS as error:
                return JSONResponse({"error": str(error)})

        return answer

    def step(request: Request) -> dict[str, Any]:
        return views.step(helm.analysis, choice_of(request.query_params.get("options", "")))

    async def commands(request: Request) -> Response:
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_LINE:
                return JSONResponse({"error": f"The request has over {MAX_LINE:,} bytes."}, 413)
        try:
            return JSONResponse({"ticket": desk.hand_in(body.decode().split("\n"))})
        except (InputError, UnicodeDecodeError) as error:
            return JSONResponse({"error": str(error)}, 400)

    routes = [
        Route("/", lambda request: HTMLResponse(page)),
        Route("/static/{name}", asset),
        Route("/decisions.txt", lambda request: PlainTextResponse(helm.log.script())),
        Route("/page/job", answering(lambda request: views.job(helm))),
        Route("/page/state", answering(lambda request: views.state(helm))),
        Route("/page/status", answering(lambda request: desk.status())),
        Route("/page/step", answering(step)),
        Route("/page/commands", commands, methods=["POST"]),
        Route("/page/stop", answering(lambda request: desk.stop()), methods=["POST"]),
    ]
    return Starlette(routes=routes, middleware=[Middleware(BaseHTTPMiddleware, dispatch=guard)])


def _refusal(request: Request, token: str) -> str:
    host = request.headers.get("host", "").lower()
    if not _OWN_HOST.fullmatch(host):
        return "This page is served to its own machine only. From elsewhere, use an ssh tunnel."
    if request.headers.get("origin", f"http://{host}") != f"http://{host}":
        return "Other sites may not use this page."
    if not hmac.compare_digest(request.query_params.get("token", "").encode(), token.encode()):
        return "The token is missing or wrong. Open the whole address that knolls steer printed."
    return ""
