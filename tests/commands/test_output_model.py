"""Random commands into random outputs, each failing at a random step, against a model of what the output must hold.

OUTPUT_SEEDS=20 tries that many histories.
"""

import csv
import hashlib
import os
import random
import shutil
import subprocess
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Output
from tests.conftest import call
from tests.faults import FAULTS, failing_at, snapshot
from tests.photos import jpeg, read_table, tar, write_files

SEEDS = int(os.environ.get("OUTPUT_SEEDS", 1))
PLACES = ("plain", "link", "link to another disk", "mount point")
HELD_BEFORE = ("nothing", "ours", "theirs", "a mix")
COMMANDS = [
    *(("select", format) for format in ("parquet", "delta", "folder", "webdataset", "csv", "txt")),
    *(("score", format) for format in ("parquet", "delta")),
    ("ingest", "parquet"),
    ("duplicates", "parquet"),
]
THEIRS = {
    "README.md": b"mine",
    "originals/0.jpg": jpeg(20),
    "cat/mine.jpg": jpeg(21),
    "shard-000.tar": tar({"0.jpg": jpeg(22)}),
    "kept.txt.sources": b"mine",
}
# Each has a copy, so that `duplicates` lists every row too. Their paths are the same, and their bytes are not.
SETS = {
    name: {f"cat/{n}.jpg": jpeg(first + n // 2) for n in range(count)}
    for name, first, count in (("a", 0, 4), ("b", 2, 2))
}
NUMBERS = {hashlib.sha256(jpeg(number)).hexdigest(): number for number in range(3)}
NEW_PHOTOS = [2, 2]  # those of the set b


@pytest.fixture(scope="module")
def home(cli, tmp_path_factory):
    home = tmp_path_factory.mktemp("model")
    for name, photos in SETS.items():
        cli("score", write_files(home / name, photos), home / f"{name}_scores", "--models", "nrsl")
    return home


def make_place(kind, folder, cleanup):
    out = folder / "out"
    folder.mkdir()
    if kind == "mount point":
        out.mkdir()
        if not subprocess.run(["mount", "-t", "tmpfs", "tmpfs", out], capture_output=True).returncode:
            cleanup.callback(subprocess.run, ["umount", "--lazy", out], check=True)
            return out
        out.rmdir()  # mounting needs root
    if kind != "plain":
        other_disk = "/dev/shm" if kind != "link" and os.access("/dev/shm", os.W_OK) else folder
        out.symlink_to(real := tempfile.mkdtemp(dir=other_disk))
        cleanup.callback(shutil.rmtree, real)
    return out


def arguments(home, out, command, format, name):
    source = home / (name if command in ("score", "ingest") else f"{name}_scores")
    target = out / f"kept.{format}" if format in ("csv", "txt") else out
    return command, source, target, "--format", format, *(["--models", "nrsl"] if command == "score" else [])


def photos_in(out, format):
    """The numbers of the photos in the result, as a reader without qa-udfs finds them."""
    ours = {name: data for name, data in snapshot(out).items() if name not in THEIRS and "_qa_udfs" not in name}
    if format == "folder":
        images = [data for name, data in ours.items() if name.endswith(".jpg")]
    elif format == "webdataset":
        shards = [tarfile.open(out / name) for name in ours if name.endswith(".tar")]  # noqa: SIM115
        images = [shard.extractfile(each).read() for shard in shards for each in shard if each.name.endswith(".jpg")]
    else:
        if format in ("csv", "txt"):
            paths = [row[0] for row in csv.reader(ours[f"kept.{format}"].decode().splitlines())][format == "csv" :]
        else:
            assert (out / "_delta_log").exists() == (format == "delta")
            paths = read_table(out).path
        images = [Path(path).read_bytes() for path in paths]
    return sorted(NUMBERS[hashlib.sha256(data).hexdigest()] for data in images)


def visible(out):
    """All but our work folder."""
    return {name: data for name, data in snapshot(out).items() if "_qa_udfs" not in name}


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.slow
@pytest.mark.essential
def test_no_foreign_file_goes_and_the_result_is_the_old_or_the_new(cli, home, tmp_path, seed):
    chance = random.Random(seed)
    commands = chance.sample(COMMANDS, len(COMMANDS))
    places, histories = (chance.sample(each * 3, len(commands)) for each in (PLACES, HELD_BEFORE))
    outcomes = set()
    for number, ((command, format), place, history) in enumerate(zip(commands, places, histories, strict=True)):
        with ExitStack() as cleanup:
            out, is_file = make_place(place, tmp_path / str(number), cleanup), format in ("csv", "txt")
            old_format, theirs = None, {}
            if history in ("ours", "a mix"):
                old_format = format if is_file else chance.choice(["parquet", "delta", "folder", "webdataset"])
                cli(*arguments(home, out, "select", old_format, "a"))
            if history in ("theirs", "a mix"):
                theirs = dict(chance.sample(sorted(THEIRS.items()), 2))
                write_files(out, theirs)
            overwrite = chance.random() < 0.85

            # The model: whether the command may write there at all.
            shares_folder = old_format not in (None, "parquet") and format != "parquet"
            is_allowed = (overwrite or not old_format) and (is_file or not theirs or shares_folder)
            is_allowed &= command in ("select", "duplicates") or old_format not in ("folder", "webdataset")

            before, fault, step = visible(out), chance.choice(FAULTS), chance.randrange(10)
            given = (*arguments(home, out, command, format, "b"), *["--overwrite"] * overwrite)
            story = f"{given[0]} {format} into {place} with {old_format} and {list(theirs)}; {fault} at {step}"
            with failing_at(step, fault) as failed:
                code = call(*given).code
            assert (code == 0) == (is_allowed and not failed), story
            if failed and fault == "kill":
                Output.of_folder(Location.parse(out)).recover()

            after = visible(out)
            assert theirs.items() <= after.items(), story
            assert out.is_symlink() == place.startswith("link") or place == "mount point", story
            if code == 0 or after != before:
                assert is_allowed, story
                assert photos_in(out, format) == NEW_PHOTOS, story
                kept = before.keys() & after.keys() - theirs.keys() - {f"kept.{format}"}
                assert old_format == format or not {name for name in kept if before[name] == after[name]}, story
            outcomes.add((bool(code), after == before))
            if failed and is_allowed:
                cli(*given, "--overwrite")
                assert photos_in(out, format) == NEW_PHOTOS, story
                assert theirs.items() <= snapshot(out).items(), story
                assert not [name for name in snapshot(out) if "_qa_udfs" in name], story
    assert (True, True) in outcomes
    assert len(outcomes) > 1
