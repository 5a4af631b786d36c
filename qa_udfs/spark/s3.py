"""Give Hadoop's S3 connector the endpoint and keys that pyarrow was given, so that one URI serves both."""

from qa_udfs.storage.stores import S3Bucket

_PLAIN_KEYS = "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"


def hadoop_settings(store_uri: str) -> dict[str, str]:
    """For the one bucket of `store_uri`, which is one of `storage.stores.store_uris()`."""
    if not store_uri.startswith("s3://"):
        return {}
    bucket, settings = S3Bucket.of(store_uri), {}
    if bucket.endpoint:
        settings["endpoint"] = bucket.endpoint
        settings["connection.ssl.enabled"] = str(bucket.endpoint.startswith("https")).lower()
        settings["path.style.access"] = "true"  # as pyarrow addresses any endpoint but Amazon's
    if bucket.region:
        settings["endpoint.region"] = bucket.region
    if bucket.keys:
        access, secret = bucket.keys
        settings |= {"access.key": access, "secret.key": secret, "aws.credentials.provider": _PLAIN_KEYS}
    return {f"fs.s3a.bucket.{bucket.name}.{name}": value for name, value in settings.items()}
