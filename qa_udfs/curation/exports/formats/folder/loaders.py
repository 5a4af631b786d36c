"""How torchvision's ImageFolder and Hugging Face's imagefolder will read a tree, and where they would misread it."""

import io
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise

import pyarrow as pa
from pyarrow import json

from qa_udfs.inputs.file_kinds import METADATA_NAMES, extension, is_image_name
from qa_udfs.inputs.splits import split_prefix
from qa_udfs.storage.locations import Location
from qa_udfs.storage.manifest import IMAGE, ListedFile

METADATA_FILE = "metadata.jsonl"
# Hugging Face takes a folder for a split if one of these stands in its name between separators, in lower case.
# If no folder does, it goes by the names of files in the same way.
_HUB_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("validation", "valid", "dev", "val"), "validation"),
    **dict.fromkeys(("test", "testing", "eval", "evaluation"), "test"),
}
_HUB_WORD = re.compile(rf"(?<![^-._ 0-9/])(?:{'|'.join(_HUB_SPLITS)})(?=[-._ 0-9/])")
_HUB_ADVICE = 'give load_dataset data_files="OUTPUT/**", or a pattern for each split, in place of data_dir'
_HUB_BYTES, _HUB_ROWS = 10 * 2**20, 10_000  # how much of a JSON Lines or a CSV file it takes the types from
_TORCHVISION_EXTENSIONS = frozenset("jpg jpeg png ppm bmp pgm tif tiff webp".split())


def hub_split_folder(name: str) -> str:
    """The outermost folder above `name` that Hugging Face takes for a split, with its slash, or an empty string.

    It sees a metadata file only if that lies in the split.
    """
    word = _HUB_WORD.search(name, 0, name.rfind("/") + 1)
    return name[: name.index("/", word.end()) + 1] if word else ""


class LoaderCheck:
    """Give it every file of a tree, and then ask for its `warnings`."""

    def __init__(self, splits: Collection[str] = ()) -> None:
        """`splits` are folders at the top that hold a split whatever their names."""
        self._splits = splits
        self._counts, self._examples = Counter[str](), dict[str, str]()
        self._classes: dict[str, set[str]] = defaultdict(set)  # by the split's folder

    def add(self, file: ListedFile) -> None:
        folder, slash, base = file.name.rpartition("/")
        if file.role != IMAGE:
            if base in METADATA_NAMES:
                self._count("metadata", file.name)
            elif is_image_name(base):
                self._count("sidecar", file.name)
            return
        if folder and extension(base) not in _TORCHVISION_EXTENSIONS:
            self._count("skipped", file.name)
        top = folder.partition("/")[0]
        split = f"{top}/" if top in self._splits else split_prefix(folder)
        if split and (inside := folder[len(split) :]):
            self._classes[split].add(inside.partition("/")[0])
        in_splits = len(_hub_splits(folder + slash))
        self._count(("in_no_split", "in_one_split", "in_several_splits")[min(in_splits, 2)], file.name)
        if not in_splits and _HUB_WORD.search(base):
            self._count("named_as_split", file.name)

    def warnings(self, *, as_classes: bool = True) -> list[str]:
        """ImageFolder matters only to a tree that is meant to be read `as_classes`."""
        return [*(self._torchvision_warnings() if as_classes else ()), *self._hub_warnings()]

    def _count(self, finding: str, name: str) -> None:
        self._counts[finding] += 1
        self._examples[finding] = min(name, self._examples.get(finding, name))

    def _such_as(self, finding: str, noun: str = "image") -> str:
        count, example = self._counts[finding], self._examples[finding]
        return f"{count:,} {noun}s (such as {example})" if count > 1 else f"the {noun} {example}"

    def _torchvision_warnings(self) -> Iterator[str]:
        every = set[str]().union(*self._classes.values())
        if lacking := {split: every - classes for split, classes in sorted(self._classes.items()) if classes != every}:
            split, classes = next(iter(lacking.items()))
            more = f" and {len(classes) - 1:,} more" if len(classes) > 1 else ""
            yield (
                f"{split} lacks the class folder {min(classes)!r}{more}, which another split has, so ImageFolder would"
                " give the splits different class indices; loosen the cut, or rank with --per folder"
            )
        if self._counts["sidecar"]:
            yield (
                f"ImageFolder would load {self._such_as('sidecar', 'sidecar')} with the samples; give it an"
                " is_valid_file that refuses them"
            )
        if self._counts["skipped"]:
            yield f"ImageFolder would skip {self._such_as('skipped')}, for the extension; give it an is_valid_file"

    def _hub_warnings(self) -> Iterator[str]:
        counts = self._counts
        if counts["in_several_splits"]:
            mistake = f"put {self._such_as('in_several_splits')} in more than one split"
        elif counts["in_one_split"] and counts["in_no_split"]:
            split = hub_split_folder(self._examples["in_one_split"])
            mistake = f"take {split} for a split, and leave out {self._such_as('in_no_split')}"
        elif counts["named_as_split"] and (counts["metadata"] or counts["named_as_split"] < counts["in_no_split"]):
            lost = f"every other file, even {METADATA_FILE}" if counts["metadata"] else "every other file"
            mistake = f"go by names such as {self._examples['named_as_split']} for the splits, and leave out {lost}"
        else:
            return
        yield f"Hugging Face would {mistake}; {_HUB_ADVICE}"


def differing_types(tree: Location, metadata: list[str]) -> list[str]:
    """A warning if Hugging Face would infer two types for a column of the `metadata` files, as it does for nulls."""
    firsts = {_hub_splits(name.rpartition("/")[0] + "/"): name for name in sorted(metadata, reverse=True)}
    types = {name: found for name in sorted(firsts.values()) if len(firsts) > 1 and (found := _hub_types(tree / name))}
    for (one, ours), (other, theirs) in pairwise(types.items()):
        for column in sorted(each for each in {*ours, *theirs} if ours.get(each) != theirs.get(each)):
            return [
                f"Hugging Face's imagefolder will not load the splits together: it takes the column {column!r} for"
                f" {ours.get(column)} in {one} and for {theirs.get(column)} in {other}; give load_dataset the folder"
                " of one split at a time as data_dir, or fill in the column"
            ]
    return []


def _hub_types(metadata: Location) -> dict[str, pa.DataType]:
    """A Parquet file has its own, which no cut changes."""
    with metadata.open_ranged() as file, suppress(ValueError):
        if metadata.endswith(".jsonl"):
            data = file.read(_HUB_BYTES) + file.readline()
            return {f.name: f.type for f in json.read_json(io.BytesIO(data), json.ReadOptions(False, len(data))).schema}
        if metadata.endswith(".csv"):
            import pandas as pd  # most exports need not wait for it

            return {f.name: f.type for f in pa.Schema.from_pandas(pd.read_csv(file, nrows=_HUB_ROWS))}
    return {}


@lru_cache(maxsize=256)
def _hub_splits(folder: str) -> frozenset[str]:
    return frozenset(_HUB_SPLITS[word] for word in _HUB_WORD.findall(folder))
