"""spark-submit on a real standalone cluster, with executors that cannot see the checkout."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import tarfile
import time
import venv
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyspark
import pytest
from deltalake import write_deltalake

from qa_udfs import extract_features, score_image
from qa_udfs.features.packing import packed
from qa_udfs.features.semantic.checkpoint import FOLDER_VARIABLE
from qa_udfs.folders import package_folder
from tests.photos import count_lines, jpeg, read_table, write_files, write_photos

ROOT = Path(__file__).parent.parent
PHOTOS = 700


@pytest.fixture(scope="module")
def packed_environment(tmp_path_factory):
    """An environment with our built wheel. It borrows the dependencies, which would take minutes to pack."""
    tmp_path = tmp_path_factory.mktemp("environment")
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "out", "build", "*.egg-info", "__pycache__")
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    venv.create(tmp_path / "env", symlinks=True)
    packages = next((tmp_path / "env").glob("lib/*/site-packages"))
    zipfile.ZipFile(next(source.glob("dist/*.whl"))).extractall(packages)
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    shutil.copy(ROOT / "tests/hooks/sitecustomize.py", packages)
    with tarfile.open(tmp_path / "env.tar.gz", "w:gz", compresslevel=1) as archive:
        archive.add(tmp_path / "env", ".")
    shutil.rmtree(source)
    shutil.rmtree(tmp_path / "env")
    return tmp_path / "env.tar.gz"


@pytest.fixture
def submit(tmp_path, free_port, packed_environment):
    """Starts a cluster, and on it a job, which must succeed by the end of the block. Its output is in job.log."""
    script, spark_home = ROOT / "scripts/cluster.sh", {"SPARK_HOME": pyspark.__path__[0]}

    @contextmanager
    def running(job, *arguments, settings=(), worker_cores=1):
        start = [script, "start", tmp_path / "cluster", str(free_port())]
        master = subprocess.check_output(start, env=os.environ | spark_home | {"WORKER_CORES": str(worker_cores)})
        settings = ["executor.extraJavaOptions=-XX:TieredStopAtLevel=1", *settings]
        command = [
            *(Path(pyspark.__path__[0], "bin/spark-submit"), "--master", master.decode().strip()),
            *("--properties-file", ROOT / "conf/standalone.conf", "--archives", f"{packed_environment}#environment"),
            *("--driver-java-options", "-XX:TieredStopAtLevel=1", *(f"--conf=spark.{each}" for each in settings)),
            *(ROOT / f"jobs/{job}.py", *arguments),
        ]
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | spark_home
        environment |= {"PYSPARK_DRIVER_PYTHON": sys.executable, "PYSPARK_PYTHON": "./environment/bin/python"}
        environment |= {"SPARK_LOCAL_IP": "127.0.0.1"}
        with (
            (tmp_path / "job.log").open("w") as output,
            subprocess.Popen(command, env=environment, cwd=tmp_path, stdout=output, stderr=output) as process,
        ):
            yield process
        assert process.returncode == 0, (tmp_path / "job.log").read_text()

    yield running
    subprocess.run([script, "stop", tmp_path / "cluster"], check=True)


def test_a_folder_is_scored_by_both_workers(tmp_path, submit):
    """The one that CI runs."""
    write_photos(tmp_path / "in", range(40), f"count {tmp_path}/decodes")
    with submit("score", "in", "out", "--models", "nrsl", "--no-signature"):
        pass
    scorers = (tmp_path / "decodes").read_text().split()
    assert (len(scorers), len(set(scorers))) == (40, 2)
    rows = read_table(tmp_path / "out")
    assert list(rows.nrsl) == [score_image(path, "nrsl")["nrsl"] for path in rows.path]
    assert rows.path.nunique() == 40


def test_executors_get_the_semantic_model_from_the_driver_once(tmp_path, submit, real_semantic):
    write_photos(tmp_path / "in", range(16))
    without_model = [f"executorEnv.{name}={tmp_path}/absent" for name in (FOLDER_VARIABLE, "XDG_CACHE_HOME", "HF_HOME")]
    with submit("score", "in", "out", "--features", "semantic", settings=without_model):
        pass
    rows = read_table(tmp_path / "out")
    assert list(rows.semantic_features) == [packed(extract_features(path, "semantic")) for path in rows.path]
    assert not (tmp_path / "absent/qa-udfs").exists()
    executors = list((tmp_path / "cluster").rglob("app-*/*/stderr"))
    assert max(len(list(each.parent.rglob("semantic-*"))) for each in executors) == 1  # one may have had no task


def test_delta_to_delta_survives_the_loss_of_a_worker(tmp_path, submit):
    log, model = tmp_path / "decodes", shutil.copy(package_folder("models") / "srnss.npz", tmp_path / "mine.npz")
    photos = [jpeg(number, f"count {log}") for number in range(PHOTOS)]
    write_deltalake(tmp_path / "in", pa.table({"path": [f"{n:04}" for n in range(PHOTOS)], "content": photos}))
    expected = [score_image(photo, ["quality", model]) for photo in photos[::20]]
    with submit("score", "in", "out", "--format", "delta", "--models", f"quality,{model}") as job:
        for decodes, act in ((1, Path(model).unlink), (320, lambda: kill_worker(tmp_path / "cluster/worker2.pid"))):
            while count_lines(log) < decodes and job.poll() is None:
                time.sleep(0.1)
            assert job.poll() is None, (tmp_path / "job.log").read_text()
            act()
    assert "Lost executor" in (tmp_path / "job.log").read_text()
    rows = read_table(tmp_path / "out")
    assert list(rows.path) == [f"{number:04}" for number in range(PHOTOS)]
    assert (rows.status == "ok").all()
    for name in ("quality", "mine", "sha256"):
        assert list(rows[name][::20]) == [row[name] for row in expected]


def kill_worker(pid_file):
    os.killpg(int(pid_file.read_text()), signal.SIGKILL)


def test_dynamic_allocation_grows_to_every_slot_and_the_chunks_fill_them(tmp_path, submit):
    count, events = 12_000, tmp_path / "events"
    events.mkdir()
    write_files(tmp_path / "in", {f"{n}.jpg": jpeg(n) for n in range(count)})
    settings = "cores.max=1000 executor.cores=8 scheduler.minRegisteredResourcesRatio=0 dynamicAllocation.enabled=true"
    settings += f" eventLog.enabled=true eventLog.dir={events} eventLog.compress=false eventLog.rolling.enabled=false"
    with submit("score", "in", "out", "--models", "nrsl", settings=settings.split(), worker_cores=16):
        pass
    assert read_table(tmp_path / "out").status.value_counts().to_dict() == {"ok": count}

    log = [json.loads(line) for line in next(events.glob("app-*")).read_text().splitlines()]
    stages = [each["Stage Info"] for each in log if each["Event"] == "SparkListenerStageCompleted"]
    scoring = [stage for stage in stages if any("ArrowEvalPython" in rdd.get("Scope", "") for rdd in stage["RDD Info"])]
    assert len(scoring) >= 2
    assert min(stage["Number of Tasks"] for stage in scoring) >= 32
    tasks = [each for each in log if each["Event"] == "SparkListenerTaskStart"]
    executors = {each["Task Info"]["Executor ID"] for each in tasks if each["Stage ID"] == scoring[-1]["Stage ID"]}
    assert len(executors) * 8 == 32


@pytest.fixture(scope="module")
def captioned(cli, tmp_path_factory):
    """A scored flat folder that takes several tasks to export, and each photo's bytes by its caption."""
    folder, photos = tmp_path_factory.mktemp("captioned"), {str(n).encode(): jpeg(n) for n in range(6500)}
    write_files(folder / "in", {f"{int(n):04}.jpg": photo for n, photo in photos.items()})
    write_files(folder / "in", {f"{int(n):04}.txt": n for n in photos})
    cli("score", folder / "in", folder / "scores", "--models", "nrsl")
    return folder, photos


@pytest.mark.parametrize(("format", "fatal"), [("folder", "5800.jpg"), ("webdataset", "4321.jpg")])
def test_an_executor_killed_during_an_export_loses_and_doubles_no_sample(tmp_path, submit, captioned, format, fatal):
    folder, photos = captioned
    settings = [f"executorEnv.KILL_EXECUTOR_AT={folder}/in/{fatal}"]
    with submit("select", folder / "scores", "out", "--format", format, "--shard-size", "500", settings=settings):
        pass
    assert "Lost executor" in (tmp_path / "job.log").read_text()
    if format == "folder":
        members = [(file.name, file.read_bytes()) for file in (tmp_path / "out").rglob("[!.]*")]
    else:
        members = [member for shard in (tmp_path / "out").iterdir() for member in members_of(shard)]
    files = dict(members)
    assert len(files) == len(members) == len(photos) * (2 if format == "folder" else 3)
    assert {data: files[f"{name[:-4]}.jpg"] for name, data in members if name.endswith(".txt")} == photos


def members_of(shard):
    with tarfile.open(shard) as archive:
        return [(member.name, archive.extractfile(member).read()) for member in archive]
