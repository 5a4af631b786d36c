"""On a real JVM, with Ivy's jar standing in for Spark's 280."""

import os
import shutil
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import psutil
import pytest

from qa_udfs.folders import cache_folder, scratch_folder
from qa_udfs.spark import class_archive
from qa_udfs.spark.class_archive import ARCHIVE_VARIABLE, ClassArchive
from qa_udfs.spark.installation import java, spark_jars

MAIN = "org.apache.ivy.Main"


@pytest.fixture
def jar(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv(ARCHIVE_VARIABLE, raising=False)
    return shutil.copy(next(spark_jars().glob("ivy-*.jar")), tmp_path / "ivy.jar")


@pytest.fixture
def slow_java(tmp_path):
    """Counts its dumps in `dumps`, takes a while, and writes what `answer` holds, or fails without one."""
    script = tmp_path / "java"
    script.write_text(f'#!/bin/sh\necho >>{tmp_path}/dumps; sleep 0.2; cp {tmp_path}/answer "${{3#*=}}"\n')
    script.chmod(0o700)
    (tmp_path / "answer").write_text("an archive")
    return str(script)


def run_ivy(jar):
    """Whether the JVM took Ivy's main class from an archive."""
    archive = ClassArchive(java(), [str(jar)], jar.with_name("loaded"))
    command = [java(), *archive.options(), "-Xlog:class+load", "-cp", jar, MAIN, "-version"]
    output = subprocess.check_output(command, text=True)
    archive.close(update=True)
    assert "Apache Ivy" in output
    return f"{MAIN} source: shared objects file" in output


def pretend(java, jar, classes=("a/B",), update=True):
    """A run that loads `classes`; gives whether it was offered an archive."""
    loaded = jar.with_name(uuid4().hex)
    archive = ClassArchive(java, [str(jar)], loaded)
    options = archive.options()
    if any("DumpLoaded" in option for option in options):
        loaded.write_text("".join(f"{name} id: {number}\n" for number, name in enumerate(classes)))
    archive.close(update=update)
    assert not loaded.exists()
    return any("SharedArchiveFile" in option for option in options)


def dumps(jar):
    log = jar.with_name("dumps")
    return len(log.read_text()) if log.exists() else 0


def test_it_is_made_used_and_made_again_when_damaged(jar):
    assert [run_ivy(jar), run_ivy(jar)] == [False, True]
    (archive,) = cache_folder().rglob("*.jsa")
    archive.chmod(0o600)
    with archive.open("r+b") as file:
        file.seek(archive.stat().st_size // 8)
        file.write(b"\xff" * 2**20)
    assert [run_ivy(jar), run_ivy(jar)] == [False, True]
    assert stat.S_IMODE(cache_folder().stat().st_mode) == 0o700


def test_another_spark_or_java_gets_its_own_and_old_ones_go(jar, slow_java):
    for age in range(3):
        for changed in (jar, slow_java):
            os.utime(changed, (age, age))
            assert [pretend(slow_java, jar), pretend(slow_java, jar)] == [False, True]
    assert len(list(cache_folder().rglob("*.jsa"))) == class_archive.ARCHIVES_KEPT


def test_it_grows_only_for_many_new_classes(jar, slow_java):
    many = [f"c/C{number}" for number in range(class_archive.TOLERATED_CLASSES + 1)]
    counts = []
    for classes in (["a/B"], many[:5], many, ["a/B", *many]):
        pretend(slow_java, jar, classes)
        counts.append(dumps(jar))
    assert counts == [1, 1, 2, 2]
    assert next(cache_folder().glob("classes/*/classes")).read_text().split() == ["a/B", *many]


def test_runs_that_end_together_make_it_once(jar, slow_java):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: pretend(slow_java, jar), range(4)))
    assert (dumps(jar), pretend(slow_java, jar)) == (1, True)


def test_a_java_that_cannot_make_one_is_not_asked_again(jar, slow_java):
    jar.with_name("answer").unlink()
    assert [pretend(slow_java, jar), pretend(slow_java, jar), dumps(jar)] == [False, False, 1]


def test_failed_commands_and_the_variable(jar, slow_java, monkeypatch):
    def with_mode(mode):
        monkeypatch.setenv(ARCHIVE_VARIABLE, mode)
        return pretend(slow_java, jar), dumps(jar)

    pretend(slow_java, jar, update=False)
    assert list(map(with_mode, ["off", "read", "", "read", "off"])) == [(0, 0), (0, 0), (0, 1), (1, 1), (0, 1)]


def test_a_cache_that_cannot_be_written_is_harmless(jar, slow_java):
    (cache_folder() / "classes").write_text("not a folder")  # which stops root too
    assert [pretend(slow_java, jar), pretend(slow_java, jar), dumps(jar)] == [False, False, 0]


def test_a_cache_that_is_missing_or_open_to_others_is_not_used(jar, monkeypatch):
    cache_folder().chmod(0o777)
    assert cache_folder() == scratch_folder()
    monkeypatch.setenv("XDG_CACHE_HOME", str(jar))
    assert cache_folder() == scratch_folder()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can tie a child to its parent")
def test_the_making_ends_with_a_killed_command(jar, tmp_path):
    script, loaded = tmp_path / "java", tmp_path / "loaded"
    script.write_text("#!/bin/sh\nexec sleep 100\n")
    script.chmod(0o700)
    loaded.write_text("a/B\n")
    code = "from qa_udfs.spark.class_archive import *; ClassArchive(sys.argv[1], [], Path(sys.argv[2])).close(update=1)"
    with psutil.Popen([sys.executable, "-c", code, script, loaded]) as command:
        while not (making := [child for child in command.children() if child.name() == "sleep"]):
            assert command.poll() is None
            time.sleep(0.05)
        command.kill()
    assert psutil.wait_procs(making, timeout=30)[1] == []
