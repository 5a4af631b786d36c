"""Random histories of an input and its runs, against a plain dictionary of what the table must hold.

RERUN_SEEDS=20 tries that many, each longer, into Parquet and into Delta.
"""

import hashlib
import os
import random
from functools import cache
from itertools import count, product

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from qa_udfs import score_image
from qa_udfs.runs import chunks
from qa_udfs.storage.locations import Location
from tests.conftest import call
from tests.photos import count_lines, jpeg, read_table

SEEDS = int(os.environ.get("RERUN_SEEDS", 0))
HISTORIES = list(product(["parquet", "delta"], range(SEEDS))) or [("parquet", 0), ("delta", 1)]
RUNS = 8 if SEEDS else 3
KEYS = ["a", "a", "a", "b", "b", None, None, None]  # so most rows share a key or have none


class Collection:
    """Parquet files of (key, label, photo). A label is a row's for life, and a photo is a number never used twice."""

    def __init__(self, root, seed):
        self.folder, self.log, self.random = root / "in", root / "decodes", random.Random(seed)
        self.folder.mkdir()
        self.numbers, self.files, self.offline = count(), {}, {}
        self.image = cache(lambda photo: jpeg(photo, f"count {self.log}"))
        for _ in range(4):
            self.write(f"{next(self.numbers)}.parquet", [self.new_row() for _ in range(4)])

    def rows(self, names):
        return {label: (key, photo) for name in names for key, label, photo in self.files[name]}

    @property
    def online(self):
        return [name for name in self.files if name not in self.offline]

    def new_row(self):
        number = next(self.numbers)
        return self.random.choice([*KEYS, f"own {number}", f"own {number}"]), number, number

    def write(self, name, rows):
        self.files[name] = rows
        keys, labels, photos = zip(*rows, strict=True)
        columns = {"key": pa.array(keys, pa.string()), "label": labels, "content": list(map(self.image, photos))}
        pq.write_table(pa.table(columns), self.folder / name)
        os.utime(self.folder / name, (0, next(self.numbers)))

    def pick(self):
        name = self.random.choice(self.online)
        return name, list(self.files[name]), self.random.randrange(len(self.files[name]))

    def add(self):
        name, rows, place = self.pick()
        self.write(name, [*rows[:place], self.new_row(), *rows[place:]])

    def add_file(self):
        self.write(f"{next(self.numbers)}.parquet", [self.new_row() for _ in range(3)])

    def change(self):
        name, rows, place = self.pick()
        rows[place] = (*rows[place][:2], next(self.numbers))
        self.write(name, rows)

    def remove(self):
        name, rows, place = self.pick()
        if len(rows) > 1:
            self.write(name, rows[:place] + rows[place + 1 :])

    def compact(self):
        names = self.random.sample(self.online, min(2, len(self.online)))
        rows = [row for name in names for row in self.files.pop(name)]
        for name in names:
            (self.folder / name).unlink()
        self.write(f"{next(self.numbers)}.parquet", self.random.sample(rows, len(rows)))

    def go_offline(self):
        if len(self.online) > 1:
            file = self.folder / self.random.choice(self.online)
            self.offline[file.name] = file.rename(self.folder.parent / file.name)
            file.symlink_to("/nowhere/at/all")

    def come_back(self):
        for name, file in self.offline.items():
            file.replace(self.folder / name)
        self.offline = {}


def dying(after, operation):
    calls = count()

    def mortal(*arguments):
        if next(calls) >= after:
            raise KeyboardInterrupt
        return operation(*arguments)

    return mortal


@pytest.mark.parametrize(("format", "seed"), HISTORIES)
@pytest.mark.slow
@pytest.mark.usefixtures("real_shuffles")
def test_the_table_holds_what_a_dictionary_says(cli, tmp_path, monkeypatch, seed, format):
    input, out = Collection(tmp_path, seed), tmp_path / "out"
    arguments = ["score", input.folder, out, "--models", "nrsl", "--format", format]
    chance, held, paid = input.random, {}, set()
    for run in range(RUNS):
        if run:
            if run == 2 or chance.random() < 0.7:
                input.come_back()
            if run == 1 or chance.random() < 0.3:
                input.go_offline()
            for event in chance.sample([input.add, input.add_file, input.change, input.remove, input.compact] * 2, 7):
                event()
        prune, decodes = ["--prune"] * (run == 1 or chance.random() < 0.3), count_lines(input.log)
        killed = run == 2 or (run > 2 and chance.random() < 0.3)
        if killed:
            with monkeypatch.context() as patch:
                patch.setattr(Location, "publish", dying(chance.randrange(1, 6), Location.publish))
                patch.setattr(chunks, "say", dying(0, chunks.say))
                assert call(*arguments, *prune).code in (0, 130)
            assert read_table(out).sha256.dropna().is_unique
        cli(*arguments, *prune)

        live, away = input.rows(input.online), input.rows(input.offline)
        fresh = {photo for _, photo in live.values()} - paid
        assert count_lines(input.log) - decodes in range(len(fresh), (2 if killed else 1) * len(fresh) + 1)
        paid |= fresh

        table = read_table(out)
        assert not table.duplicated(["path", "_repeat"]).any()
        assert table.label.is_unique
        found = {row.label: (row.sha256, row.nrsl) for row in table.itertuples()}
        gone = {label: row for label, row in held.items() if label not in live | away and row[0] and not prune}
        # A photo that has left cannot be told from a changed one when a new photo comes under its key.
        taken_over = {key for key, photo in live.values() if photo in fresh}
        held = live | away | {label: row for label, row in gone.items() if row[0] not in taken_over or label in found}
        images = {label: input.image(photo) for label, (_, photo) in held.items()}
        assert found == {n: (hashlib.sha256(x).hexdigest(), score_image(x, "nrsl")["nrsl"]) for n, x in images.items()}
