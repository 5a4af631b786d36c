"""Find Delta Lake's jars: named by the user, cached, or fetched once from Maven Central."""

import os
import re
import shutil
import subprocess
import tempfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pyspark
from filelock import FileLock

from qa_udfs.console import say
from qa_udfs.errors import SetupError
from qa_udfs.folders import cache_folder, scratch_folder
from qa_udfs.spark.compat import delta_artifact
from qa_udfs.spark.installation import jar_version

JARS_VARIABLE = "QA_UDFS_DELTA_JARS"
_FETCH_SECONDS = 900
_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>qa-udfs</groupId><artifactId>jars</artifactId><version>1</version>
<dependencies><dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>
</dependencies></project>"""


def coordinates() -> tuple[str, str, str]:
    scala = ".".join((jar_version("scala-library") or "2.13").split(".")[:2])
    try:
        installed = version("delta-spark")
    except PackageNotFoundError:
        installed = None
    return ("io.delta", *delta_artifact(pyspark.__version__, scala, installed))


def missing_jars(cause: str) -> SetupError:
    return SetupError(
        f"Delta needs its jars, and {cause}. Put {':'.join(coordinates())} and its dependencies in a folder and"
        f" name it in {JARS_VARIABLE}, or pass them to spark-submit with --packages or --jars"
    )


def delta_jars(spark_jars: Path, java: str) -> list[Path]:
    """The jars that Delta needs beyond Spark's own, which are in `spark_jars`."""
    if named := os.environ.get(JARS_VARIABLE):
        paths = [Path(each).expanduser().absolute() for each in re.split(r"[,:]", named) if each]
        jars = [jar for path in paths for jar in (sorted(path.glob("*.jar")) if path.is_dir() else [path])]
        if not jars or not all(jar.is_file() for jar in jars):
            raise missing_jars(f"there are none at {named}")
        return jars
    try:
        return cached_jars(coordinates(), "Delta Lake", spark_jars, java)
    except SetupError as error:
        raise missing_jars(str(error)) from error


def cached_jars(coordinates: tuple[str, str, str], title: str, spark_jars: Path, java: str) -> list[Path]:
    """The jars of (group, artifact, version) and of its dependencies, less those that are in `spark_jars`."""
    folder = cache_folder() / "-".join(coordinates[1:])
    if not any(folder.glob("*.jar")):
        if not os.access(folder.parent, os.W_OK):
            folder = scratch_folder() / folder.name
        with FileLock(f"{folder}.lock"):
            if not any(folder.glob("*.jar")):
                say(f"Fetching the jars of {title}; this happens once.")
                _fetch(coordinates, folder, spark_jars, java)
    return sorted(folder.glob("*.jar"))


def _fetch(coordinates: tuple[str, str, str], folder: Path, spark_jars: Path, java: str) -> None:
    """Through Maven where it is installed, since Ivy ignores its mirrors and proxies; else through Spark's Ivy."""
    with tempfile.TemporaryDirectory(dir=folder.parent) as work:
        jars = Path(work, "jars")
        if maven := shutil.which("mvn"):
            Path(work, "pom.xml").write_text(_POM.format(*coordinates))
            command = [maven, "-B", "-q", "dependency:copy-dependencies", "-DincludeScope=runtime"]
            command += [f"-DoutputDirectory={jars}"]
        else:
            command = [java, "-jar", str(next(spark_jars.glob("ivy-*.jar"))), "-dependency", *coordinates]
            command += ["-cache", "ivy", "-confs", "default", "-types", "jar", "bundle"]
            command += ["-retrieve", "jars/[artifact]-[revision].[ext]"]
        try:
            subprocess.run(command, cwd=work, check=True, capture_output=True, timeout=_FETCH_SECONDS)
        except (subprocess.SubprocessError, OSError) as error:
            raise SetupError(f"{'Maven' if maven else 'Ivy'} could not fetch them") from error
        provided = {_artifact(jar) for jar in spark_jars.glob("*.jar")}
        for jar in list(jars.iterdir()):
            if _artifact(jar) in provided:
                jar.unlink()
        shutil.rmtree(folder, ignore_errors=True)
        jars.rename(folder)


def _artifact(jar: Path) -> str:
    return re.split(r"-\d", jar.name)[0]
