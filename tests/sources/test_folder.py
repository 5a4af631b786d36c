from contextlib import ExitStack

from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.sources.folder import take_inventory
from qa_udfs.sources.source import SourceContext
from qa_udfs.storage.locations import Location
from tests.photos import jpeg, tar, write_files


def test_the_index_of_archives_is_cached_only_until_the_run_ends(spark, tmp_path):
    def cached():
        return set(spark.sparkContext._jsc.getPersistentRDDs())

    dataset = detect_input(Location.parse(write_files(tmp_path, {"a.tar": tar({"a.jpg": jpeg()})})), InputOptions())
    before = cached()
    with ExitStack() as cleanup:
        take_inventory(dataset, SourceContext(spark, None, None, None, cleanup))
        assert cached() - before
    assert not cached() - before
