"""Imports point one way and form no circle, wherever in a file they stand."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import qa_udfs

PACKAGE = Path(qa_udfs.__file__).parent
# Each may import from itself and from those before it.
BASICS = "errors console folders compiled"
PLAIN_PYTHON = f"{BASICS} imaging features learners text labels storage inputs scoring evaluation labelling"
ON_SPARK = "spark sources tables runs curation sql report review commands cli"
ENTRIES = "demo __init__ __main__"
LAYERS = f"{PLAIN_PYTHON} {ON_SPARK} {ENTRIES}".split()


def imports():
    """(file, its layer, the dotted name that it imports)"""
    for file in PACKAGE.rglob("*.py"):
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, layer, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                yield from ((file, layer, f"{node.module}.{alias.name}") for alias in node.names)


def test_no_module_imports_from_a_later_layer():
    ours = [(file, layer, name.split(".")[1]) for file, layer, name in imports() if name.startswith("qa_udfs.")]
    assert ours
    assert [(file, target) for file, layer, target in ours if target not in LAYERS[: LAYERS.index(layer) + 1]] == []


def module_of(name):
    """The file that defines a dotted name of ours."""
    place = PACKAGE.parent.joinpath(*name.split("."))
    files = (file for each in (place, place.parent) for file in (each.with_suffix(".py"), each / "__init__.py"))
    return next(file for file in files if file.exists())


def test_no_modules_import_each_other_in_a_circle():
    needs = defaultdict(set)
    for file, _, name in imports():
        if name.startswith("qa_udfs."):
            needs[file].add(module_of(name))
    assert len(needs) > 100
    TopologicalSorter(needs).prepare()  # its CycleError names the files


def test_the_layers_before_spark_need_no_spark():
    needing = {layer for _, layer, name in imports() if name.split(".")[0] in ("pyspark", "py4j", "delta")}
    assert "spark" in needing
    assert not needing & set(PLAIN_PYTHON.split())
