import contextlib
import io
import os
import socket
import sys
from pathlib import Path
from typing import NamedTuple

# Before Spark or NumPy start, so that every process inherits them.
os.environ["PYTHONPATH"] = str(Path(__file__).parent / "hooks")
sys.path.append(os.environ["PYTHONPATH"])
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", AWS_EC2_METADATA_DISABLED="true")
# An S3 client that a test's own endpoint has failed to reach finds a closed port on this machine.
os.environ.update(AWS_ENDPOINT_URL="http://127.0.0.1:9", AWS_ACCESS_KEY_ID="dummy", AWS_SECRET_ACCESS_KEY="secret")
os.environ.update(AWS_REGION="us-east-1", AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull)
os.environ.update(HF_HUB_OFFLINE="1", HF_HUB_DISABLE_TELEMETRY="1")  # only `real_semantic` may download
os.environ.setdefault("QA_UDFS_CLASS_ARCHIVE", "read")  # tests use one that exists, and never wait for it
# Or each worker, scoring process and command that the tests start would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

from qa_udfs.cli import run
from tests import quick_spark

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


class Result(NamedTuple):
    code: int
    out: str
    err: str


def call(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = run([str(argument) for argument in arguments])
    return Result(code, out.getvalue(), err.getvalue())


def pytest_addoption(parser):
    parser.addoption(
        "--interpret-plans",
        action="store_true",
        help="Have the shared session interpret its plans, and give it the other settings of tests/quick_spark.py.",
    )


@pytest.fixture(scope="session")
def spark(pytestconfig):
    from qa_udfs.spark.session import spark_session

    is_quick = pytestconfig.getoption("--interpret-plans")
    with contextlib.ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            if is_quick:
                patch.setenv("SPARK_SUBMIT_OPTS", quick_spark.jvm_options())
            session = stack.enter_context(spark_session(delta=True, light=True))
        if is_quick:
            quick_spark.drop_unused_hadoop_settings(session)
        yield session


@pytest.fixture(scope="session")
def cli(spark):
    """Runs a command that must succeed, on the shared session."""

    def succeed(*arguments):
        result = call(*arguments)
        assert result.code == 0, result.err
        return result

    return succeed


@pytest.fixture(scope="session")
def refused(spark):
    """Runs a command that must fail with one line, and gives that line."""

    def fail(*arguments):
        result = call(*arguments)
        assert result.code != 0
        assert result.err.splitlines()[-1].startswith("error: ")
        assert "\tat " not in result.err
        return result.err.splitlines()[-1]

    return fail


@pytest.fixture
def find(tmp_path_factory):
    """Writes files to a new folder, and gives what is found there."""
    from tests.found import find_in

    return lambda files, **options: find_in(tmp_path_factory.mktemp("set"), files, **options)


@pytest.fixture
def real_shuffles(spark):
    """The shared session shuffles as a real run does: into several partitions, and adaptively."""
    from qa_udfs.spark import compat

    with compat.settings(spark, quick_spark.REAL_SHUFFLES):
        yield


@pytest.fixture
def large_tables(spark, monkeypatch):
    """Commands take every score table for a large one, and its rows stay in several partitions after a shuffle."""
    from qa_udfs.spark import compat

    monkeypatch.setattr("qa_udfs.tables.scores.SMALL_ROWS", 0)
    with compat.settings(spark, {"spark.sql.shuffle.partitions": "3"}):
        yield


@pytest.fixture(scope="session")
def tiny_checkpoint(tmp_path_factory):
    from tests.semantic import write_tiny_checkpoint

    return write_tiny_checkpoint(tmp_path_factory.mktemp("tiny model"))


@pytest.fixture(scope="module")
def tiny_semantic(tiny_checkpoint):
    """For the rest of the file, `semantic` is a tiny model with random weights. Gives its checkpoint's folder."""
    from tests.semantic import using_model

    with using_model(tiny_checkpoint):
        yield tiny_checkpoint


@pytest.fixture(scope="session")
def _real_checkpoint():
    from tests.semantic import download_real_model

    download_real_model()


@pytest.fixture
def real_semantic(_real_checkpoint):
    """`semantic` is the published model, which is downloaded if it is not in the hub's cache."""
    from tests.semantic import using_model

    with using_model(None):
        yield


@pytest.fixture(scope="session")
def free_port():
    def find():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return find


def pytest_collection_modifyitems(items):
    """The slowest files first, so that the test processes finish together."""
    longest = """
        examples review_page e32fc5f annotated reruns outputs 7e363a9 faults rerun_model shared_layouts page sources
        exports export_equivalence select review learning c4990d2 row_classes label labelling_page classes output_model
        shared_cases quality apply frames catalog copies
    """.split()
    places = {f"test_{name}": place for place, name in enumerate(longest)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))
