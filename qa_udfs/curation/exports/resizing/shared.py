"""The driver's part of a resized export. It resizes the files that describe many images, before any task writes.

What it gives takes the place of the input's files, so that they are then cut, divided and arranged as ever.
"""

import csv
import io
import json
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import count
from typing import Any, TypeVar

import pyarrow as pa

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import IF_GONE, Fetcher
from qa_udfs.curation.exports.formats.folder.metadata_files import MetadataFile
from qa_udfs.curation.exports.input_list import InputList
from qa_udfs.curation.exports.resizing.coco import Segments, resize_coco_file
from qa_udfs.curation.exports.resizing.columns import plan_for
from qa_udfs.curation.exports.resizing.fetcher import FOR_COLUMNS, FOR_FILES, Resizing, ResizingFetcher, following
from qa_udfs.curation.exports.resizing.geometry import Geometry
from qa_udfs.curation.exports.resizing.pictures import Role, measure_picture, measure_segments
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.annotations.coco import CocoAnnotations
from qa_udfs.inputs.annotations.coco_file import CocoFile
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.file_kinds import extension
from qa_udfs.inputs.folder.tree import TreeFile
from qa_udfs.inputs.reader import Reader
from qa_udfs.scoring.parent import Child
from qa_udfs.spark.compat import to_arrow
from qa_udfs.storage.locations import Location

Result = TypeVar("Result")


def resize_shared_files(
    request: ExportRequest,
    found: Annotations | None,
    metadata: list[MetadataFile],
    listed: InputList | None,
    scratch: Location,
) -> Callable[..., Fetcher]:
    """Change `found`, `metadata` and `listed` in place, and return what makes a task's Fetcher."""
    plan = replace(plan_for(request), scratch=scratch)
    cocos = [each for each in found.shared if isinstance(each, CocoAnnotations)] if found else []
    with closing(resizer := _SharedResizer(request, plan, scratch)):
        for coco in cocos:
            assert found
            resizer.coco_in_tree(coco, found)
        metadata[:] = [resizer.metadata(each, found) for each in metadata if found]
        if listed:
            resizer.input_list(listed)
    attached = (each for some in found.attached.values() for each in some) if found else ()
    with_rows = (each for each in attached if found and each.file.is_image and each.file.name not in found.claimed)
    plan = replace(
        plan,
        roles={each.file.address.place: Role(each.ending, has_row=True) for each in with_rows},
        keeps_names=bool(metadata or (found and found.layouts) or (listed and listed.coco)),
        has_coco=any(each.summary.annotations for each in cocos) or bool(listed and listed.coco),
    )
    return partial(ResizingFetcher, plan)


class _SharedResizer:
    def __init__(self, request: ExportRequest, plan: Resizing, scratch: Location) -> None:
        self._request, self._plan, self._scratch = request, plan, scratch
        self._child, self._reader, self._numbers = Child(), Reader(plan.limits), count()
        self._geometry = cache(self._geometry_of)

    def close(self) -> None:
        self._child.close()

    def coco_in_tree(self, coco: CocoAnnotations, found: Annotations) -> None:
        files = found.tree.by_name
        masks = {
            id: each.file
            for id, image in coco.located()
            for each in found.attached.get(image, ())
            if each.ending == "panoptic.png"
        }
        paths = [image and files[image].path for image in coco.matches]
        coco.file = self._coco(coco.name, coco.file, paths, masks)

    def input_list(self, listed: InputList) -> None:
        if listed.coco:
            with following(listed.name, FOR_FILES):
                paths = [path for _, path in listed.coco.summarise(with_objects=False).images]
            listed.coco = self._coco(listed.name, listed.coco, paths, {})
        else:
            rows = [(path, each, self._changes(listed.name, path, each)) for path, each in listed.records()]
            if any(changes for *_, changes in rows):
                names = list(dict.fromkeys(name for _, each, _ in rows for name in each))
                line = partial(_line, delimiter="\t" if extension(listed.name) == "tsv" else ",")
                lines = ((path, line(map((each | changes).get, names))) for path, each, changes in rows if path)
                listed.new_lines = [(None, line(names)), *lines]

    def metadata(self, file: MetadataFile, found: Annotations) -> MetadataFile:
        paths = ([found.tree.by_name[image].path for image in each.images] for each in file.examples)
        firsts = [next((path for path in some if path in self._images), None) for some in paths]
        if isinstance(file.rows, pa.Table):
            pairs = zip(firsts, file.rows.to_pylist(), strict=True)
            records = [each | self._changes(file.name, path, each) for path, each in pairs]
            return replace(file, rows=pa.Table.from_pylist(records, file.rows.schema))

        names = _cells(file.header) if extension(file.name) == "csv" else None

        def line(path: str | None, old: bytes) -> bytes:
            record = dict(zip(names, _cells(old), strict=False)) if names else json.loads(old.decode("utf-8-sig"))
            if not (changes := self._changes(file.name, path, record)):
                return old
            if not names:
                return f"{json.dumps(record | changes, ensure_ascii=False)}\n".encode()
            cells = (changes.get(name, cell) for name, cell in zip(names, _cells(old), strict=False))
            return _line(cells, ending="\r\n" if old.endswith(b"\r\n") else "\n")

        return replace(file, rows=list(map(line, firsts, file.rows)))

    def _changes(self, name: str, path: str | None, record: dict[str, Any]) -> dict[str, Any]:
        if path is None or path not in self._images:
            return {}
        with following(f"the line of {path} in {name}", FOR_COLUMNS):
            return replace(self._plan, scores=frozenset()).record(record, self._geometry(path), self._child)

    def _coco(self, name: str, file: CocoFile, paths: Iterable[str | None], masks: dict[str, TreeFile]) -> CocoFile:
        """A copy in which the exported images are resized. `paths` are those of all its images, in order."""
        geometries = [self._geometry(path) if path and path in self._images else None for path in paths]

        def segments(id: str, image: Geometry) -> Segments | None:
            if id not in masks:
                return None
            with following(masks[id].name, FOR_FILES):
                data, image = self._reader.read_at(masks[id].address) or b"", replace(image, find_orientation=None)
                return self._call(partial(measure_segments, data, image, self._plan.limits_beside(image)))

        with following(name, FOR_FILES), (copy := self._scratch / f"resized-{next(self._numbers)}").create() as spool:
            for text in resize_coco_file(file, geometries, partial(self._plan.embedded, self._child), segments):
                spool.write(text.encode())
        return CocoFile(copy.open, "utf-8")

    @cached_property
    def _images(self) -> dict[str, tuple[str, int | None, int | None]]:
        """By path, the address and the upright size of each image that is exported."""
        rows, scores = self._request.rows, self._request.scores
        sides = ["width", "height"] if {"width", "height"} <= set(rows.columns) else []
        table = to_arrow(rows.select("path", scores.address, *sides))
        paths, addresses, *sizes = (each.to_pylist() for each in table.columns)
        return dict(zip(paths, zip(addresses, *(sizes or [[None] * len(paths)] * 2), strict=True), strict=True))

    def _geometry_of(self, path: str) -> Geometry:
        """The table does not say how an image is stored, so the file is read if an annotation raises the question."""
        address, width, height = self._images[path]

        def measured() -> Geometry:
            with following(path, IF_GONE):
                data = self._reader.read_at(Address.from_json(address)) or b""
                return self._call(partial(measure_picture, data, self._plan.short_side, self._plan.limits))

        if not (width and height):
            return measured()
        return Geometry((width, height), self._plan.short_side, find_orientation=lambda: measured().orientation)

    def _call(self, function: Callable[[], Result]) -> Result:
        return self._child.call(function, self._plan.limits.timeout)


def _line(cells: Iterable[Any], delimiter: str = ",", ending: str = "\n") -> bytes:
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=ending).writerow(cells)
    return text.getvalue().encode()


def _cells(line: bytes) -> list[str]:
    return next(csv.reader(io.StringIO(line.decode("utf-8-sig"), newline="")), [])
