"""Cut the list that was scored, for a folder export that holds it."""

from collections.abc import Container, Iterable
from functools import partial

from qa_udfs.curation.exports.lost_annotations import refuse
from qa_udfs.inputs.annotations.coco_file import CocoFile
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.file_kinds import METADATA_NAMES, base_of
from qa_udfs.inputs.lists.reading import open_list
from qa_udfs.storage.seekable_gzip import open_unzipped


class InputList:
    """The list that was scored, which may hold annotations: a list of boxes or of pairs, or a COCO file."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset, self.name = dataset, base_of(dataset.location).removesuffix(".gz")
        # The rows lack the annotations of a COCO file. Those of any other list are in the rows too.
        self.coco = CocoFile.recognise(partial(open_unzipped, dataset.location))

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
        column = self._dataset.record["image_col"]
        listed = open_list(self._dataset.location, column, self._dataset.options.root)
        lines = listed.cut(lambda row: row.get(column) in paths)
        return None if lines is None else (line.encode() for line in lines)
