import os

from qa_udfs.spark.workers import starting_worker


def test_a_worker_has_loaded_by_the_end_of_the_block(spark, tmp_path):
    mark = tmp_path / "loaded"
    with starting_worker(spark, lambda: mark.write_text(str(os.getpid()))):
        pass
    assert int(mark.read_text()) != os.getpid()


def test_a_failure_to_load_leaves_the_work_alone(spark):
    with starting_worker(spark, lambda: 1 / 0):
        count = spark.range(3).count()
    assert count == 3
