"""The credentials and options of object stores. Users write them in a URI, and they must never reach a table.

So each process keeps them here, by bucket. They reach the executors in an `Access`.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from qa_udfs.errors import InputError

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

REMOTE_URI = re.compile(r"(?!file:)(?P<scheme>[a-z][a-z0-9+]+)://(?P<authority>[^/]*)/?(?P<key>.*)", re.DOTALL)
_OPTIONS = re.compile(r"\?\w+=[^&]*(&\w+=[^&]*)*$")
_ALIASES = {"s3a": "s3", "s3n": "s3"}
ANY_S3 = re.compile(f"^(s3|{'|'.join(_ALIASES)})://")
_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_REGION", "AWS_DEFAULT_REGION")

_store_uris: dict[tuple[str, str], str] = {}  # by scheme and bucket
_watchers: list[Callable[[str], None]] = []
_driver_variables: Mapping[str, str] = {}


class S3Bucket(NamedTuple):
    """What a `store_uri` says, for other clients than pyarrow."""

    name: str
    endpoint: str | None
    region: str | None
    keys: tuple[str, str] | None

    @classmethod
    def of(cls, uri: str) -> "S3Bucket":
        parts = urlsplit(uri)
        keys, _, name = parts.netloc.rpartition("@")
        access, _, secret = map(unquote, keys.partition(":"))
        options = dict(parse_qsl(parts.query))
        if (endpoint := options.get("endpoint_override")) and "://" not in endpoint:
            endpoint = f"{options.get('scheme', 'https')}://{endpoint}"
        return cls(name, endpoint, options.get("region"), (access, secret) if keys else None)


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


def adopt_stores(uris: Iterable[str], variables: Mapping[str, str]) -> None:
    """Open stores as the process does that has these `store_uris()` and `endpoint_variables()`, and no others."""
    global _driver_variables
    _driver_variables = variables
    _store_uris.clear()
    for uri in uris:
        register_store(uri)


def endpoint_variables() -> dict[str, str]:
    """The environment's endpoint and region, for buckets that only rows name. This process's own come first."""
    return {**_driver_variables, **{name: value for name in _ENDPOINT_VARIABLES if (value := os.environ.get(name))}}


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


def store_uri(scheme: str, bucket: str) -> str:
    """The URI of a bucket, with its credentials and options."""
    scheme = _ALIASES.get(scheme, scheme)
    if registered := _store_uris.get((scheme, bucket)):
        return registered
    return f"{scheme}://{bucket}/?{_with_environment('') if scheme == 's3' else ''}".removesuffix("?")


def open_store(scheme: str, bucket: str) -> tuple["FileSystem", str]:
    """pyarrow's file system for a bucket, and the bucket's path in it."""
    return _connect(store_uri(scheme, bucket))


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
    given, variables = dict(parse_qsl(query)), endpoint_variables()
    endpoint = variables.get("AWS_ENDPOINT_URL_S3") or variables.get("AWS_ENDPOINT_URL")
    if not endpoint and "endpoint_override" not in given:
        return query
    scheme, _, host = (given.pop("endpoint_override", None) or endpoint or "").rstrip("/").rpartition("://")
    region = variables.get("AWS_REGION") or variables.get("AWS_DEFAULT_REGION") or "us-east-1"
    options = {"region": region, **given, "endpoint_override": host} | ({"scheme": scheme} if scheme else {})
    return urlencode(sorted(options.items()), safe=":")
