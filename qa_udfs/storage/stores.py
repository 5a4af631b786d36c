"""The credentials and options of object stores. Users write them in a URI, and they must never reach a table.

So each process keeps them here, by bucket. The driver passes `store_uris()` to its tasks, for `register_stores`.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, urlencode

from qa_udfs.errors import InputError

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

REMOTE_URI = re.compile(r"(?!file:)(?P<scheme>[a-z][a-z0-9+]+)://(?P<authority>[^/]*)/?(?P<key>.*)", re.DOTALL)
_OPTIONS = re.compile(r"\?\w+=[^&]*(&\w+=[^&]*)*$")
_ALIASES = {"s3a": "s3", "s3n": "s3"}

_store_uris: dict[tuple[str, str], str] = {}  # by scheme and bucket
_watchers: list[Callable[[str], None]] = []


def register_store(uri: str) -> str:
    """Remember the credentials and options in a remote `uri`, and return the URI without them."""
    scheme, authority, key = REMOTE_URI.findall(uri)[0]
    store, bucket, options = _ALIASES.get(scheme, scheme), authority.rpartition("@")[2], _OPTIONS.search(key)
    if store not in ("s3", "gs"):
        return uri
    if options or bucket != authority or (store, bucket) not in _store_uris:
        query = options[0][1:] if options else ""
        query = _with_environment(query) if store == "s3" else query
        if query or bucket != authority:
            _store_uris[store, bucket] = f"{store}://{authority}/{'?' if query else ''}{query}"
            for watcher in _watchers:
                watcher(_store_uris[store, bucket])
    return f"{scheme}://{bucket}/{_OPTIONS.sub('', key)}"


def register_stores(uris: Iterable[str]) -> None:
    """Let this process open the stores of another process's `store_uris()`."""
    for uri in uris:
        register_store(uri)


def store_uris() -> tuple[str, ...]:
    """A URI with its credentials and options for each store that is registered."""
    return tuple(_store_uris.values())


@contextmanager
def watching_stores(watcher: Callable[[str], None]) -> Iterator[None]:
    """Call `watcher` with each of `store_uris()`, and with each that is registered during the block."""
    for uri in store_uris():
        watcher(uri)
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def open_store(scheme: str, bucket: str) -> tuple["FileSystem", str]:
    """pyarrow's file system for a bucket, with its registered credentials, and the bucket's path in it."""
    scheme = _ALIASES.get(scheme, scheme)
    return _connect(_store_uris.get((scheme, bucket), f"{scheme}://{bucket}/"))


@cache
def _connect(uri: str) -> tuple["FileSystem", str]:
    from pyarrow import ArrowException
    from pyarrow.fs import FileSystem

    if uri.startswith("http"):
        raise InputError("web addresses are not fetched; download the photos first")
    try:
        store, root = FileSystem.from_uri(uri)
    except (ArrowException, OSError) as error:
        raise InputError(f"cannot open a {uri.partition(':')[0]}:// location: {error}") from error
    return store, root.rstrip("/")


def _with_environment(query: str) -> str:
    """Add the endpoint from AWS's environment variables as an option, so that it reaches Hadoop and the executors."""
    given = dict(parse_qsl(query))
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if not endpoint and "endpoint_override" not in given:
        return query
    scheme, _, host = (given.pop("endpoint_override", None) or endpoint or "").rstrip("/").rpartition("://")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"
    options = {"region": region, **given, "endpoint_override": host} | ({"scheme": scheme} if scheme else {})
    return urlencode(sorted(options.items()), safe=":")
