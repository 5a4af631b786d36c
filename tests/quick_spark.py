"""Settings that make Spark quicker on the few rows of a test, where nearly all its work is a fixed cost of each query.

`make test` gives them to the shared session, and to the runs that it kills. Other commands that tests start as
processes, `make test-platforms` and the other checks of CI keep the settings of a real run.
"""

import os

_JVM_OPTIONS = [
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",  # of some 25,000 classes
    # Planning makes much garbage. A heap that starts small is collected often, and in full each time that it grows.
    "-Xms1g",
    "-Xmn400m",
    "-XX:+IgnoreUnrecognizedVMOptions",  # the next one is only for Linux
    "-XX:+UseTransparentHugePages",
    "-XX:MaxJavaStackTraceDepth=40",  # Spark records the stack for every RDD and column
]
_SETTINGS = {
    # Compiling a plan takes longer than interpreting it.
    "sql.codegen.wholeStage": "false",
    "sql.codegen.factoryMode": "NO_CODEGEN",
    # On a few rows, adaptive execution plans each stage again only to join its partitions into one.
    "sql.adaptive.enabled": "false",
    "sql.shuffle.partitions": "1",
    # Each sort, aggregate and broadcast otherwise starts by clearing megabytes of memory.
    "buffer.pageSize": "256k",
    "broadcast.blockSize": "128k",
    "broadcast.compress": "false",
    "shuffle.compress": "false",
    # The history of a thousand queries would fill the heap, for a UI that is off.
    "sql.ui.retainedExecutions": "10",
    "ui.retainedJobs": "50",
    "ui.retainedStages": "50",
    "sql.icu.caseMappings.enabled": "false",  # the first `lower` spends three seconds on loading ICU
}
# What a test takes back if it is about partitions or jobs.
REAL_SHUFFLES = {"spark.sql.adaptive.enabled": "true", "spark.sql.shuffle.partitions": "8"}
# Three quarters of Hadoop's settings, which Spark compresses one by one for every scan and write.
_UNUSED_BY_LOCAL_FILES = (
    r"^(yarn|ha|ipc|hadoop\.(security|http|registry|zk)|mapreduce\.jobhistory|fs\.(azure|viewfs))\."
)


def jvm_options():
    """The settings as a value for SPARK_SUBMIT_OPTS. The user's own options win."""
    options = [*_JVM_OPTIONS, *(f"-Dspark.{name}={value}" for name, value in _SETTINGS.items())]
    return " ".join([*options, os.environ.get("SPARK_SUBMIT_OPTS", "")])


def drop_unused_hadoop_settings(spark):
    spark._jvm.org.apache.hadoop.mapred.JobConf()  # the first one loads the defaults again
    settings = spark._jsc.hadoopConfiguration()
    for name in list(settings.getValByRegex(_UNUSED_BY_LOCAL_FILES)):
        settings.unset(name)
