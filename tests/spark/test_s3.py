"""How a URI's options reach Hadoop. Nothing here connects; tests/platforms/test_s3.py does."""

import pytest

from qa_udfs.spark.s3 import hadoop_settings
from qa_udfs.storage import stores
from qa_udfs.storage.locations import Location


@pytest.fixture
def settings_for(monkeypatch):
    monkeypatch.setattr(stores, "_store_uris", {})
    monkeypatch.setattr(stores, "_watchers", [])
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_REGION", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name, raising=False)

    def settings(*uris):
        found = {}
        with stores.watching_stores(lambda store: found.update(hadoop_settings(store))):
            assert {Location.parse(uri).for_spark for uri in uris} == {"s3a://b/k"}
        return {name.removeprefix("fs.s3a.bucket.b."): value for name, value in found.items()}

    return settings


@pytest.mark.parametrize("endpoint", ["127.0.0.1:9&scheme=http", "http://127.0.0.1:9/", "http%3A%2F%2F127.0.0.1%3A9"])
def test_options_and_keys_in_the_uri(settings_for, endpoint):
    assert settings_for(f"s3://id:a%2Fb@b/k?endpoint_override={endpoint}&region=eu-west-1", "s3a://b/k") == {
        "endpoint": "http://127.0.0.1:9",
        "connection.ssl.enabled": "false",
        "path.style.access": "true",
        "endpoint.region": "eu-west-1",
        "access.key": "id",
        "secret.key": "a/b",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    }


def test_the_endpoint_of_the_environment_unless_a_uri_names_one(settings_for, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:8")
    assert settings_for("s3://b/k")["endpoint"] == "http://127.0.0.1:8"
    assert settings_for("s3://b/k?endpoint_override=127.0.0.1:9", "s3://b/k")["endpoint"] == "https://127.0.0.1:9"


def test_a_plain_uri_leaves_the_clusters_settings_alone(settings_for):
    assert settings_for("s3://b/k") == {}
