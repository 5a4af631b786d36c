"""table:NAME from one command to the next."""

import json
import sys
from pathlib import Path

import pyspark

from qa_udfs import score_image
from tests.photos import jpeg, write_files, write_photos

QUERY = ("SELECT nrsl FROM scores", "--format", "json")


def test_a_table_made_under_spark_submit_is_there_for_the_next_command(command, tmp_path):
    write_photos(tmp_path / "in", [0])
    settings = (
        f"spark.hadoop.javax.jdo.option.ConnectionURL jdbc:derby:;databaseName={tmp_path}/theirs;create=true\n"
        f"spark.sql.warehouse.dir {tmp_path}/warehouse\n"
    )
    home = Path(pyspark.__path__[0])
    environment = {"SPARK_CONF_DIR": str(write_files(tmp_path / "conf", {"spark-defaults.conf": settings.encode()}))}
    environment |= {"SPARK_HOME": str(home), "SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    script = Path(__file__).parents[2] / "jobs/score.py"
    submit = (home / "bin/spark-submit", "--driver-java-options", "-XX:TieredStopAtLevel=1", script)

    made = command("in", "table:scored", "--models", "nrsl", program=submit, **environment)
    assert made.code == 0, made.out + made.err
    read = command("sql", "table:scored", *QUERY, **environment)
    assert read.code == 0, read.err
    assert json.loads(read.out) == {"nrsl": score_image(jpeg(0), "nrsl")["nrsl"]}
    assert [(tmp_path / name).exists() for name in ("theirs", "warehouse/scored", "metastore_db")] == [1, 1, 0]
