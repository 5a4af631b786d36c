"""The server of the `label` and `review` pages. It answers only this machine's own browser, and only with the token."""

import base64
import hashlib
import logging
import os
import re
import secrets
import sys
import threading
import webbrowser
from contextlib import closing
from importlib.resources import files
from typing import Any

from flask import Flask, Response, abort, request
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from qa_udfs.errors import InputError, QaError
from qa_udfs.labelling.page_session import PageSession
from qa_udfs.labelling.previews import FULL_SIDE, GRID_SIDE, Previews

HOST = "127.0.0.1"
# Any other name may be a foreign site's that now points here. The port is free to differ, as it does in an SSH tunnel.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_THREADS = 12  # each tab asks for five images at once, and a click must not wait for them


def serve(session: PageSession, previews: Previews, port: int, *, browser: bool) -> None:
    """Print the page's address, and serve until Ctrl-C, which waitress takes for the end."""
    listening, address = start(session, previews, port)
    print(address, flush=True)
    # Without a display, webbrowser would start a text browser in this terminal.
    has_display = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if browser and has_display:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    with closing(listening):
        listening.run()


def start(session: PageSession, previews: Previews, port: int) -> tuple[Any, str]:
    """A server that is listening but not yet running, and the page's address. Port 0 takes a free one."""
    token = secrets.token_urlsafe(24)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    app = application(session, previews, token)
    try:
        server: Any = create_server(app, host=HOST, port=port, threads=_THREADS, max_request_body_size=2**16)
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}; choose another with --port") from error
    return server, f"http://{HOST}:{server.effective_port}/?token={token}"


def application(session: PageSession, previews: Previews, token: str) -> Flask:
    app = Flask(__name__, static_folder=None)
    shared, own = _page_files(session, "html")
    style, script = ("".join(_page_files(session, kind)) for kind in ("css", "js"))
    headers = {
        "Content-Security-Policy": (
            f"default-src 'none'; img-src 'self' data:; connect-src 'self'; style-src {_hashed(style)};"
            f" script-src {_hashed(script)}; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
        ),
        "Cross-Origin-Resource-Policy": "same-origin",
        "Referrer-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }

    @app.before_request
    def admit() -> None:
        host = request.headers.get("Host", "")
        if not _OWN_HOST.fullmatch(host) or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "this server answers only its own page")
        if not secrets.compare_digest(request.args.get("token", "").encode(errors="replace"), token.encode()):
            abort(403, f"the token is wrong; open the address that `qa-udfs {session.command}` printed last")

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(headers)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> Response:
        return Response(error.description, error.code, mimetype="text/plain")

    @app.errorhandler(QaError)
    @app.errorhandler(OSError)
    def explain(error: Exception) -> Response:
        return Response(str(error), 409, mimetype="text/plain")

    @app.get("/")
    def page() -> str:
        template = app.jinja_env.from_string(shared)
        return template.render(command=session.command, body=own, style=style, script=script)

    @app.get("/state")
    def state() -> dict[str, Any]:
        with session.lock:
            return session.state()

    @app.post("/labels")
    def set_labels() -> dict[str, Any]:
        """The body gives each row a label, or else the label that it must still have and the new one."""
        given = {row: each if isinstance(each, list) else [each] for row, each in _body().items()}
        if not all(row.isdecimal() and [*map(type, each)] in ([str], [str, str]) for row, each in given.items()):
            abort(400, "expected an object of rows and labels")
        expected = {int(row): each[0] for row, each in given.items() if each[1:]}
        with session.lock:
            replaced = session.set_labels({int(row): each[-1] for row, each in given.items()}, expected)
            return session.state() | {"replaced": replaced}

    def act(name: str) -> dict[str, Any]:
        (action, kinds), given = session.actions[name], _body()
        if not all(type(value) is kinds.get(key) for key, value in given.items()):
            abort(400, f"expected some of {', '.join(kinds)}")
        with session.lock:
            found = action(**given) or {}
            return session.state() | found

    for name in session.actions:
        app.add_url_rule(f"/{name}", name, act, methods=["POST"], defaults={"name": name})

    @app.get("/images/<int:row>")
    def image(row: int) -> Response:
        if row >= len(previews):
            abort(404)
        data = previews.jpeg(row, FULL_SIDE if "full" in request.args else GRID_SIDE)
        return Response(data, mimetype="image/jpeg", headers={"Cache-Control": "private, max-age=3600"})

    return app


def _page_files(session: PageSession, kind: str) -> list[str]:
    """What both pages share, and the session's own part."""
    parts = files(__package__) / f"common.{kind}", files(session.package) / f"{session.command}.{kind}"
    return [each.read_text("utf-8") for each in parts]


def _body() -> dict[str, Any]:
    if not isinstance(body := request.get_json(), dict):
        abort(400, "expected an object")
    return body


def _hashed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
