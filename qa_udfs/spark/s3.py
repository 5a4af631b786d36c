"""Give Hadoop's S3 connector the endpoint and keys that pyarrow was given, so that one URI serves both."""

from urllib.parse import parse_qsl, unquote, urlsplit

_PLAIN_KEYS = "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"


def hadoop_settings(store_uri: str) -> dict[str, str]:
    """For the one bucket of `store_uri`, which is one of `storage.stores.store_uris()`."""
    uri = urlsplit(store_uri)
    if uri.scheme != "s3":
        return {}
    keys, _, bucket = uri.netloc.rpartition("@")
    options, settings = dict(parse_qsl(uri.query)), {}
    if endpoint := options.get("endpoint_override"):
        endpoint = endpoint if "://" in endpoint else f"{options.get('scheme', 'https')}://{endpoint}"
        settings["endpoint"] = endpoint
        settings["connection.ssl.enabled"] = str(endpoint.startswith("https")).lower()
        settings["path.style.access"] = "true"  # as pyarrow addresses any endpoint but Amazon's
    if region := options.get("region"):
        settings["endpoint.region"] = region
    if keys:
        access, _, secret = map(unquote, keys.partition(":"))
        settings |= {"access.key": access, "secret.key": secret, "aws.credentials.provider": _PLAIN_KEYS}
    return {f"fs.s3a.bucket.{bucket}.{name}": value for name, value in settings.items()}
