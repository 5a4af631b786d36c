"""What the releases' files have in common: how they are made, and how a test moves them to its own folder."""

import contextlib
import io
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image, ImageDraw, ImageFilter

from qa_udfs.cli import run

# Tables record where their input lies, and when it last changed.
WRITTEN_AT, MODIFIED = Path("/tmp/qa-udfs-release"), 1_700_000_000


def drawing(number):
    """Coloured discs, more blurred as `number` rises."""
    random = np.random.default_rng(number)
    image = Image.new("RGB", (96, 64), "grey")
    for _ in range(40):
        x, y, radius = random.integers((0, 0, 2), (96, 64, 14)).tolist()
        ImageDraw.Draw(image).circle((x, y), radius, tuple(random.integers(0, 256, 3).tolist()))
    file = io.BytesIO()
    image.filter(ImageFilter.GaussianBlur(number / 4)).save(file, "JPEG", quality=80)
    return file.getvalue()


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert run([str(argument) for argument in arguments]) == 0
    return printed.getvalue()


def set_times(root):
    for file in root.rglob("*"):
        os.utime(file, (MODIFIED, MODIFIED))


def keep(root, kept):
    """Move what a release wrote in `root` to the folder `kept`, without its scratch files."""
    shutil.rmtree(kept, ignore_errors=True)
    shutil.copytree(root, kept, ignore=shutil.ignore_patterns("*.crc", "_qa_udfs", "_staged_commits"))
    shutil.rmtree(root)


def relocated(kept, root):
    """Copy a release's files to `root`, as if it had written them there."""
    shutil.copytree(kept, root)
    old, new = str(WRITTEN_AT), str(root)
    for file in root.rglob("*.parquet"):
        table = pq.ParquetFile(file).read()
        if "_source" not in table.column_names:  # an input
            continue
        for name in ("path", "_source"):
            moved = pa.array([value.replace(old, new) for value in table[name].to_pylist()], pa.string())
            table = table.set_column(table.schema.get_field_index(name), table.field(name), moved)
        footer = {key: value.replace(old.encode(), new.encode()) for key, value in table.schema.metadata.items()}
        pq.write_table(table.replace_schema_metadata(footer), file)
    for commit in root.rglob("_delta_log/*.json"):
        actions = [json.loads(line) for line in commit.read_text().replace(old, new).splitlines()]
        for add in (action["add"] for action in actions if "add" in action):
            add["size"] = (commit.parents[1] / add["path"]).stat().st_size
            del add["stats"]  # it holds the start of each path
        commit.write_text("".join(f"{json.dumps(action)}\n" for action in actions))
    for file in (*root.glob("exports/kept.*"), *root.glob("labels.csv"), *root.glob("outcome.json")):
        file.write_text(file.read_text().replace(old, new))
    set_times(root)
    return root


def close_to(value):
    """The network's last digits depend on the CPU."""
    if isinstance(value, dict):
        return {name: close_to(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(close_to, value))
    return pytest.approx(value, abs=0.01) if isinstance(value, float) else value
