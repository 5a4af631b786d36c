"""What would fail on Spark 3.5, as far as it shows without running it."""

import ast
import re
from pathlib import Path

from pyspark import sql
from pyspark.sql import functions, types

import qa_udfs

PACKAGE = Path(qa_udfs.__file__).parent


def newer_than_3_5(*owners):
    """By the first `versionadded` of each docstring."""
    docs = ((name, getattr(owner, name).__doc__ or "") for owner in owners for name in dir(owner) if name[0] != "_")
    return {name for name, doc in docs if re.findall(r"versionadded:: (\d)", doc)[:1] >= ["4"]}


def attributes():
    """(file, the name before the dot if it is a plain one, the name after it)"""
    for file in PACKAGE.rglob("*.py"):
        if "pyspark" in (text := file.read_text()):
            found = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Attribute))
            yield from ((str(file.relative_to(PACKAGE)), getattr(n.value, "id", ""), n.attr) for n in found)


def test_only_compat_uses_what_spark_4_added():
    new_functions = newer_than_3_5(functions)
    classes = (sql.DataFrame, sql.SparkSession, sql.GroupedData, sql.DataFrameWriter, types.StructType)
    # Methods are known here by name alone, and other objects have plain names such as `exists` too.
    new_methods = {name for name in newer_than_3_5(*classes) if not name.islower()} | {"try_cast"}
    used = {(file, name) for file, of, name in attributes() if name in (new_functions if of == "F" else new_methods)}
    assert ("spark/compat.py", "toArrow") in used
    assert {(file, name) for file, name in used if file != "spark/compat.py"} == set()


def test_only_the_spark_package_reaches_the_jvm():
    private = re.compile(r"sparkContext|_j(vm|df|c|sc|sparkSession)")
    assert {file.partition("/")[0] for file, _, name in attributes() if private.fullmatch(name)} == {"spark"}
