"""The one line of a Java or worker trace that names the cause."""

import re

from qa_udfs.spark.installation import jar_version

# The class that Hadoop looks for, or the scheme that it has none for, and the artifact that brings it.
_CONNECTORS = {
    r"org.apache.hadoop.fs.s3a.\w+ not found|for scheme:? \"?s3": ("S3", "org.apache.hadoop:hadoop-aws:{}"),
    r"NoClassDefFoundError: (software/amazon|com/amazonaws)": ("S3", "org.apache.hadoop:hadoop-aws:{}"),
    r"org.apache.hadoop.fs.azure\S* not found": ("Azure", "org.apache.hadoop:hadoop-azure:{}"),
    r"for scheme:? \"?gs\b|GoogleHadoopFileSystem not found": (
        "GCS",
        "com.google.cloud.bigdataoss:gcs-connector:VERSION",
    ),
}
_GONE = "Spark's JVM has gone"
_NO_HEAP = "Spark ran out of memory; give it more, which on one machine is done with SPARK_DRIVER_MEMORY=4g or higher"
_KNOWN = {
    "OutOfMemoryError: Java heap space": _NO_HEAP,
    "No module named 'qa_udfs'": "qa-udfs is not installed for the executors' Python; see docs/cluster.md",
    "No space left on device": "the disk is full; what was committed is safe, and the same command carries on",
    "Another instance of Derby": "another Spark has ./metastore_db open, and a local catalog admits one at a time",
}


def cause_of_death(log: str) -> str:
    """Why a JVM ended early, going by its output."""
    return _NO_HEAP if "OutOfMemoryError" in log else _GONE


def root_cause(error: BaseException) -> str:
    try:
        text = str(error)
        trace = f"{text}\n{getattr(error, '_stackTrace', None) or getattr(error, 'stackTrace', None) or ''}"
    except Exception:
        return _GONE
    if ours := re.search(r"qa_udfs\.[\w.]+Error: (.*)", text):
        return ours[1]
    for sign, meaning in _KNOWN.items():
        if sign in trace:
            return meaning
    for sign, (store, artifact) in _CONNECTORS.items():
        if re.search(sign, trace):
            package = f"--packages {artifact.format(jar_version('hadoop-client-api') or 'HADOOP_VERSION')}"
            return (
                f"Spark has no connector for {store}; give spark-submit {package},"
                f' or set PYSPARK_SUBMIT_ARGS="{package} pyspark-shell"'
            )
    causes = re.findall(r"^(?:Caused by: |: )?((?:\w+\.)*\w*(?:Error|Exception): .*)", text, re.MULTILINE)
    return (causes[-1] if causes and not text.lstrip().startswith("[") else text.strip().split("\n")[0])[:600]
