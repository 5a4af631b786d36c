"""The pages of the manual, and the examples on them.

A comment on the line before a block says how it is tested. Without one, `make test` runs it. `slow example` is for
test_installed_examples.py, `output` is what the block before must print, and `not run: REASON` is for what cannot run.
"""

import re
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [
    str(path.relative_to(ROOT))
    for pattern in ("README.md", "CHANGELOG.md", "docs/**/*.md", "models/*.md")
    for path in sorted(ROOT.glob(pattern))
]
RUNNABLE = ("sh", "python", "sql")
SLOW, OUTPUT = "slow example", "output"
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


class Example(NamedTuple):
    note: str
    language: str
    code: str


def examples(text):
    return [Example(*found) for found in BLOCK.findall(text)]


def sections(page):
    """The examples under each heading of `page`."""
    return [examples(section) for section in re.split(r"^## ", (ROOT / page).read_text(), flags=re.MULTILINE)]


def assert_printed(shown, printed):
    """`...` in `shown` stands for the start of a path. A decimal may be half a point off, as on another CPU."""
    shown_words, printed_words = shown.split(), printed.split()
    assert len(shown_words) == len(printed_words), printed
    for expected, word in zip(shown_words, printed_words, strict=True):
        if re.fullmatch(r"\d+\.\d+", expected):
            assert abs(float(word) - float(expected)) <= 0.5, printed
        else:
            assert word.endswith(expected[3:]) if expected.startswith("...") else word == expected, printed


def run_python(code, variables):
    """A stream's checkpoint is the one path that `working_in` does not reach."""
    exec(code.replace('"checkpointLocation", "', f'"checkpointLocation", "{Path.cwd()}/'), variables)


@contextmanager
def working_in(folder, spark):
    """The shared JVM cannot follow this process into `folder`, but Hadoop's file system can."""
    hadoop = spark._jvm.org.apache.hadoop.fs
    files = hadoop.FileSystem.getLocal(spark._jsc.hadoopConfiguration())
    before = files.getWorkingDirectory()
    files.setWorkingDirectory(hadoop.Path(f"file:{folder}"))
    try:
        with chdir(folder):
            yield
    finally:
        files.setWorkingDirectory(before)
