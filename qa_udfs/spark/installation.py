"""The Java and the Spark that are installed, and what the user has set for them, as known before a JVM starts."""

import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from pyspark.find_spark_home import _find_spark_home

from qa_udfs.errors import SetupError

NO_JAVA = "Spark needs Java 17 or later, and {}; install a JDK (openjdk-17-jre-headless) or set JAVA_HOME"
_OPTION_VARIABLES = ("PYSPARK_SUBMIT_ARGS", "SPARK_SUBMIT_OPTS", "SPARK_DIST_CLASSPATH")
_JAVA_VARIABLES = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS")


def java() -> str:
    home = os.environ.get("JAVA_HOME")
    found = shutil.which("java", path=f"{home}/bin" if home else None)
    if found is None:
        raise SetupError(NO_JAVA.format(f"JAVA_HOME ({home}) has none" if home else "there is none on PATH"))
    return found


def spark_jars() -> Path:
    return Path(_find_spark_home(), "jars").absolute()


def jar_version(artifact: str) -> str | None:
    """The version of one of the libraries that Spark comes with."""
    jar = next(spark_jars().glob(f"{artifact}-[0-9]*.jar"), None)
    return jar.stem.removeprefix(f"{artifact}-") if jar else None


def users_settings() -> str:
    """The text of every place from which spark-submit will take the user's settings, less its comments."""
    folder = Path(os.environ.get("SPARK_CONF_DIR") or spark_jars().parent / "conf")
    texts = [os.environ.get(name, "") for name in (*_OPTION_VARIABLES, *_JAVA_VARIABLES)]
    named = re.findall(r"--properties-file[ =]['\"]?([^\s'\"]+)", texts[0])
    for file in (folder / "spark-defaults.conf", folder / "spark-env.sh", *map(Path, named)):
        with suppress(OSError):
            texts.append(re.sub(r"(?m)^\s*#.*", "", file.read_text(errors="replace")))
    return "\n".join(texts)
