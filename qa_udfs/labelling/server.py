"""The page's server. It answers only this machine's own browser, and only with the token."""

import base64
import hashlib
import logging
import re
import secrets
import threading
from importlib.resources import files
from typing import Any

from flask import Flask, Response, abort, request
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from qa_udfs.errors import InputError, QaError
from qa_udfs.labelling.previews import FULL_SIDE, GRID_SIDE, Previews
from qa_udfs.labelling.session import Session

HOST = "127.0.0.1"
# Any other name may be a foreign site's that now points here. The port is free to differ, as it does in an SSH tunnel.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_THREADS = 8  # a browser asks for six images at once, and a click must not wait for them


def start(session: Session, previews: Previews, port: int) -> tuple[Any, str]:
    """A server that is listening but not yet running, and the page's address. Port 0 takes a free one."""
    token = secrets.token_urlsafe(24)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    app = application(session, previews, token)
    try:
        server: Any = create_server(app, host=HOST, port=port, threads=_THREADS, max_request_body_size=2**16)
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}; choose another with --port") from error
    return server, f"http://{HOST}:{server.effective_port}/?token={token}"


def application(session: Session, previews: Previews, token: str) -> Flask:
    app, lock = Flask(__name__, static_folder=None), threading.Lock()
    html, style, script = (
        (files(__package__) / name).read_text("utf-8") for name in ("label.html", "common.css", "label.js")
    )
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
            abort(403, "the token is wrong; open the address that `qa-udfs label` printed last")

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
        return app.jinja_env.from_string(html).render(style=style, script=script)

    @app.get("/state")
    def state() -> dict[str, Any]:
        with lock:
            return session.state()

    @app.post("/labels")
    def set_labels() -> dict[str, Any]:
        """The body is an object of rows and their labels."""
        labels = request.get_json()
        if not isinstance(labels, dict) or not all(k.isdecimal() and isinstance(v, str) for k, v in labels.items()):
            abort(400, "expected an object of rows and labels")
        with lock:
            session.set_labels({int(row): label for row, label in labels.items()})
            return session.state()

    @app.post("/next")
    @app.post("/like/<int:row>")
    def turn_page(row: int | None = None) -> dict[str, Any]:
        with lock:
            session.turn_page() if row is None else session.show_like(row)
            return session.state()

    @app.get("/images/<int:row>")
    def image(row: int) -> Response:
        if row >= len(session.sample.paths):
            abort(404)
        data = previews.jpeg(row, FULL_SIDE if "full" in request.args else GRID_SIDE)
        return Response(data, mimetype="image/jpeg", headers={"Cache-Control": "private, max-age=3600"})

    return app


def _hashed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
