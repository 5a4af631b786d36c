"""Cut the list that was scored, for a folder export that holds it."""

from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from functools import partial

from qa_udfs.curation.exports.arranging.split_names import as_name
from qa_udfs.curation.exports.lost_annotations import refuse
from qa_udfs.errors import InputError
from qa_udfs.inputs.annotations.coco_file import CocoFile
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.file_kinds import METADATA_NAMES, base_of
from qa_udfs.inputs.lists.list_files import Record
from qa_udfs.inputs.lists.reading import open_list
from qa_udfs.storage.seekable_gzip import open_unzipped


class InputList:
    """The list that was scored, which may hold annotations: a list of boxes or of pairs, or a COCO file."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset, self.name = dataset, base_of(dataset.location).removesuffix(".gz")
        # The rows lack the annotations of a COCO file. Those of any other list are in the rows too.
        self.coco = CocoFile.recognise(partial(open_unzipped, dataset.location))
        # Lines to write in place of its own, each with the path of its image. A header has none.
        self.new_lines: list[tuple[str | None, bytes]] = []

    def records(self) -> Iterator[tuple[str | None, Record]]:
        """Each row with the path of its image. There are none unless the rows are lines of text, which can be cut."""
        column = self._dataset.record["image_col"]
        listed = open_list(self._dataset.location, column, self._dataset.options.root)
        return ((each.get(column), each) for each in (listed.records() if listed.cut(bool) else ()))

    def by_split(self, splits: Mapping[str, str], exported: Collection[str]) -> Iterator[tuple[str, Iterable[bytes]]]:
        """The name and the content of the list in each split's folder. A `path` whose split is empty has no folder."""
        for split in sorted(set(splits.values())):
            folder = f"{as_name(split)}/" if split else ""
            below = {name.removeprefix(folder) for name in exported if name.startswith(folder)}
            if content := self.cut({path for path, own in splits.items() if own == split}, below):
                yield folder + self.name, content
            elif split and self.coco:
                raise InputError(f"--split cannot divide {self.name} without its dataset; score the dataset's folder")

    def cut(self, paths: set[str], exported: Container[str]) -> Iterable[bytes] | None:
        """The list with only the rows of `paths`, or None unless they are the names of `exported` files."""
        if self.name in METADATA_NAMES or not all(p.replace("\\", "/").removeprefix("./") in exported for p in paths):
            return None
        if self.coco:
            try:
                summary = self.coco.summarise(with_objects=False)
            except ValueError as error:
                refuse(self.name, error)
            kept = {position: id for position, (id, path) in enumerate(summary.images) if path in paths}
            is_whole = len(kept) >= len(paths) and not summary.masks
            return self.coco.cut(kept, set(kept.values())) if is_whole else None
        if self.new_lines:
            return (line for path, line in self.new_lines if path is None or path in paths)
        column = self._dataset.record["image_col"]
        listed = open_list(self._dataset.location, column, self._dataset.options.root)
        lines = listed.cut(lambda row: row.get(column) in paths)
        return None if lines is None else (line.encode() for line in lines)
