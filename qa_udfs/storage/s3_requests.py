"""The two requests to S3 that pyarrow cannot make: copying an object in parts, and writing on a condition."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from qa_udfs.storage.stores import REMOTE_URI, S3Bucket, store_uri

_PART_BYTES, _PARTS_AT_ONCE = 256 * 2**20, 4
# Another writer has come first, or is writing now, or has deleted the object.
_CONDITION_FAILED = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


def copy_in_parts(source: str, target: str) -> None:
    """The store does the copying, and the target appears whole or not at all. Raises OSError."""
    from boto3.s3.transfer import TransferConfig

    parts = TransferConfig(multipart_threshold=1, multipart_chunksize=_PART_BYTES, max_concurrency=_PARTS_AT_ONCE)
    with _connected(source) as (_, origin), _connected(target) as (client, copy):
        client.copy(origin, **copy, Config=parts)


def replace_if(location: str, expected: bytes, data: bytes) -> None:
    """Write `data` if the object holds `expected`, or is missing and nothing is expected.

    Raises OSError, also where the store has no conditional writes.
    """
    with _connected(location) as (client, place):
        try:
            found = client.get_object(**place)
            held, condition = found["Body"].read(), {"IfMatch": found["ETag"]}
        except client.exceptions.NoSuchKey:
            held, condition = b"", {"IfNoneMatch": "*"}
        try:
            if held == expected:
                client.put_object(**place, Body=data, **condition)
        except client.exceptions.ClientError as error:
            if error.response["Error"].get("Code") not in _CONDITION_FAILED:
                raise


@contextmanager
def _connected(location: str) -> Iterator[tuple[Any, dict[str, str]]]:
    """The client for the object's bucket, and the object as its requests name it."""
    from botocore.exceptions import BotoCoreError, ClientError

    scheme, bucket, key = REMOTE_URI.findall(location)[0]
    try:
        yield _client(store_uri(scheme, bucket)), {"Bucket": bucket, "Key": key}
    except (BotoCoreError, ClientError) as error:
        raise OSError(f"{location}: {error}") from error


@cache
def _client(uri: str) -> Any:
    import boto3
    from botocore.config import Config

    bucket = S3Bucket.of(uri)
    config = Config(
        s3={"addressing_style": "path" if bucket.endpoint else "auto"},
        read_timeout=300,
        # Other stores than Amazon's may refuse the checksums that are otherwise sent.
        request_checksum_calculation="when_required",
    )
    session = boto3.Session(*bucket.keys or (None, None), region_name=bucket.region)
    return session.client("s3", endpoint_url=bucket.endpoint, config=config)
