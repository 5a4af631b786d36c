"""Locations as users write them: plain paths, URIs such as s3://bucket/key, and table:NAME.

Only `file://` URIs are percent-encoded. They stand for names whose bytes are not UTF-8, which a
Spark string cannot hold.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO
from urllib.parse import parse_qsl, quote_from_bytes, unquote_to_bytes, urlencode

from qa_udfs.errors import InputError

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

_REMOTE = re.compile(r"(?!file:)([a-z][a-z0-9+]+)://([^/]*)/?(.*)", re.DOTALL)
_OPTIONS = re.compile(r"\?\w+=[^&]*(&\w+=[^&]*)*$")
_CATALOG = "table:"
_ALIASES = {"s3a": "s3", "s3n": "s3"}

# Credentials and options given in a URI, by scheme and bucket. They stay out of locations.
_store_uris: dict[tuple[str, str], str] = {}
_watchers: list[Callable[[str], None]] = []


def catalog_name(location: str | os.PathLike[str]) -> str | None:
    """NAME, if `location` is table:NAME, a table in Spark's catalog. A folder of such a name is ./table:NAME."""
    if not isinstance(location, str) or not location.startswith(_CATALOG):
        return None
    name = location.removeprefix(_CATALOG)
    if not name.strip() or name.startswith("/"):
        raise InputError(f"{location!r} names no table; write table:NAME, as in table:main.photos.raw")
    return name


def is_local(location: str) -> bool:
    return not _REMOTE.match(location) and not location.startswith(_CATALOG)


def absolute(location: str | os.PathLike[str]) -> str:
    """The one spelling of `location` that tables record."""
    text = os.fspath(location)
    if catalog_name(location):
        return text
    if not (match := _REMOTE.match(text)):
        return from_local(os.path.abspath(local_path(text).expanduser()))  # noqa: PTH100
    scheme, authority, key = match[1], match[2], match[3]
    if _ALIASES.get(scheme, scheme) not in ("s3", "gs"):
        return text.rstrip("/")
    bucket = authority.rpartition("@")[2]
    options = _OPTIONS.search(key)
    store = _ALIASES.get(scheme, scheme)
    if options or bucket != authority or (store, bucket) not in _store_uris:
        query = options[0][1:] if options else ""
        query = _with_environment(query) if store == "s3" else query
        if query or bucket != authority:
            uri = _store_uris[store, bucket] = f"{store}://{authority}/{'?' if query else ''}{query}"
            for watcher in _watchers:
                watcher(uri)
    return f"{scheme}://{bucket}/{_OPTIONS.sub('', key)}".rstrip("/")


def _with_environment(query: str) -> str:
    """The endpoint that AWS's variables name becomes an option, and so reaches Hadoop and the executors."""
    given = dict(parse_qsl(query))
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if not endpoint and "endpoint_override" not in given:
        return query
    scheme, _, host = (given.pop("endpoint_override", None) or endpoint or "").rstrip("/").rpartition("://")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"
    options = {"region": region, **given, "endpoint_override": host} | ({"scheme": scheme} if scheme else {})
    return urlencode(sorted(options.items()), safe=":")


def store_uris() -> tuple[str, ...]:
    """What another process must pass to `absolute` to open the same stores."""
    return tuple(_store_uris.values())


@contextmanager
def watching_stores(watcher: Callable[[str], None]) -> Iterator[None]:
    """Call `watcher` with each of `store_uris()`, and with each that is named meanwhile."""
    for uri in store_uris():
        watcher(uri)
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def from_local(path: str) -> str:
    try:
        path.encode()
    except UnicodeEncodeError:
        return "file://" + quote_from_bytes(os.fsencode(path))
    return path


def local_path(location: str) -> Path:
    if location.startswith("file://"):
        return Path(os.fsdecode(unquote_to_bytes(location.removeprefix("file://").removeprefix("localhost"))))
    return Path(location.removeprefix("file:") if location.startswith("file:/") else location)


def for_spark(location: str) -> str:
    """`location` as Hadoop wants it, whatever the cluster's default file system is."""
    return f"file:{local_path(location)}" if is_local(location) else re.sub("^s3://", "s3a://", location)


def contains(outer: str, inner: str) -> bool:
    """Whether `outer` is `inner` or a folder above it, symbolic links resolved."""
    outer, inner = (str(local_path(x).resolve()) if is_local(x) else for_spark(x) for x in (outer, inner))
    return f"{inner}/".startswith(f"{outer.rstrip('/')}/")


def filesystem(location: str) -> tuple["FileSystem", str]:
    """pyarrow's file system for `location`, and the path within it."""
    from pyarrow.fs import LocalFileSystem

    if catalog_name(location):
        raise InputError(f"{location} is a table in Spark's catalog, and a file or folder is needed here")
    if not (match := _REMOTE.match(location)):
        return LocalFileSystem(), str(local_path(location))
    scheme, authority = _ALIASES.get(match[1], match[1]), match[2]
    store, root = _open_store(_store_uris.get((scheme, authority), f"{scheme}://{authority}/"))
    return store, f"{root}/{match[3]}".rstrip("/")


def open_binary(location: str) -> BinaryIO:
    if is_local(location):
        return local_path(location).open("rb")
    store, path = filesystem(location)
    return store.open_input_file(path)


@cache
def _open_store(uri: str) -> tuple["FileSystem", str]:
    from pyarrow import ArrowException
    from pyarrow.fs import FileSystem

    if uri.startswith("http"):
        raise InputError("web addresses are not fetched; download the photos first")
    try:
        store, root = FileSystem.from_uri(uri)
    except (ArrowException, OSError) as error:
        raise InputError(f"cannot open a {uri.partition(':')[0]}:// location: {error}") from error
    return store, root.rstrip("/")
