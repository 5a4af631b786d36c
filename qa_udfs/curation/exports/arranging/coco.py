"""Divide COCO files by split. An image that joins another file takes its annotations along."""

import json
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import IO, Any

from qa_udfs.curation.exports.arranging.moves import Moves
from qa_udfs.curation.exports.arranging.split_names import SplitNames, as_name
from qa_udfs.inputs.annotations.coco import CocoAnnotations
from qa_udfs.inputs.annotations.coco_file import id_text, image_id, objects_in
from qa_udfs.inputs.annotations.json_stream import Value, object_text
from qa_udfs.inputs.attachments.model import Annotations, IsKept, SharedFile
from qa_udfs.inputs.file_kinds import base_of, folder_of, stem_of
from qa_udfs.inputs.folder.tree import join, relative
from qa_udfs.inputs.splits import split_of_archive
from qa_udfs.storage.locations import Location

Record = dict[str, Any]


@dataclass
class _Part:
    """The images that one of the input's files gives to one of the export's."""

    source: CocoAnnotations
    images: dict[int, str] = field(default_factory=dict)  # by their position in the file


def split_coco(found: Annotations, files: list[CocoAnnotations], moves: Moves) -> list[SharedFile]:
    names = SplitNames((base_of(each.name) for each in files), split_of_archive)
    parts: dict[str, dict[str, _Part]] = defaultdict(dict)  # by the new file's name, and then by the old one's
    for file in files:
        has_split = split_of_archive(base_of(file.name)) or found.split_folders.split_of(folder_of(file.name))
        if has_split or not any(image in moves.splits for image in file.images()):
            parts[file.name][file.name] = _Part(file)
        targets: dict[tuple[str, bool, bool], str] = {}
        for position, image in enumerate(file.matches):
            if image is None or image not in moves.splits:
                continue
            case = split, is_below, is_changed = (
                moves.splits[image],
                moves.goes_below_split(image),
                moves.changes_split(image),
            )
            if case not in targets:
                base = names.counterpart(base_of(file.name), split) if is_changed else base_of(file.name)
                base = base if has_split or is_below else f"{stem_of(base)}_{as_name(split)}.json"
                targets[case] = join(moves.of_folder(folder_of(file.name), image), base)
            parts[targets[case]].setdefault(file.name, _Part(file)).images[position] = image
    return [
        _SplitFile(name, sorted(some.values(), key=lambda each: each.source.name != name), found, moves)
        for name, some in parts.items()
    ]


class _Ids:
    """Gives out ids that no other item of a list has."""

    def __init__(self, used: Iterable[str] = ()) -> None:
        self._used, self._next = set[str](), 1
        for each in used:
            self.add(each)

    def add(self, id: str) -> None:
        self._used.add(id)
        self._next = max(self._next, int(id) + 1) if id.isdecimal() else self._next

    def claim(self, wanted: Any) -> Any:
        """`wanted`, if it is free."""
        id = self._next if id_text(wanted) in self._used else wanted
        self.add(id_text(id))
        return id


@dataclass
class _SplitFile(SharedFile):
    """The first part gives the file its form and keeps its ids. The others keep theirs where those are free."""

    name: str
    parts: list[_Part]
    found: Annotations
    moves: Moves

    def images(self) -> Iterable[str]:
        return (image for part in self.parts for image in part.images.values())

    def warnings(self, is_kept: IsKept) -> Iterable[str]:
        if not any(self.images()) and any(self.parts[0].source.images()):
            yield f"the cut leaves no image in {self.name}"

    def cut(self, is_kept: IsKept, output: Location) -> Iterator[bytes]:
        first, *others = self.parts
        with ExitStack() as stack:
            joining = defaultdict[str, IO[str]](lambda: stack.enter_context(tempfile.TemporaryFile("w+")))
            for name, record in self._joining(first, others):
                joining[name].write(json.dumps(record) + "\n")

            def parts() -> Iterator[tuple[str, Value | Iterable[str]]]:
                yield from first.source.file.edited(
                    lambda key, items: _joined(self._own(first, key, items), joining.pop(key, None))
                )
                yield from ((json.dumps(key), _joined((), spool)) for key, spool in joining.items())

            yield from map(str.encode, object_text(parts()))

    def _own(self, part: _Part, key: str, items: Iterator[Value]) -> Iterator[Value]:
        """The items of one list that stay in `part`. Each keeps its text unless a path in it changes."""
        summary = part.source.summary
        by_id = {summary.images[position][0]: image for position, image in part.images.items()}
        for position, item in enumerate(items):
            id = image_id(item)
            image = part.images.get(position) if key == "images" else by_id.get(id or "")
            if image and (paths := self._new_paths(item.parsed, image, is_image=key == "images")):
                yield Value(item.parsed | paths, json.dumps(json.loads(item.text, strict=False) | paths))
            elif image or (key != "images" and id is None):
                yield item

    def _new_paths(self, record: Record, image: str, *, is_image: bool) -> dict[str, str]:
        """The changed paths in the record of an image, or in one that names its panoptic PNG."""
        masks = (each.file.name for each in self.found.attached.get(image, ()) if each.ending == "panoptic.png")
        key = "file_name" if record.get("file_name") else "coco_url"
        if not isinstance(path := record.get(key), str) or not (name := image if is_image else next(masks, None)):
            return {}
        new, _ = self.moves.respelled(path, name, image)
        return {key: new} if new != path else {}

    def _joining(self, first: _Part, others: list[_Part]) -> Iterator[tuple[str, Record]]:
        """The records of the `others`, each with the key of its list, in the ids and from the folder of `first`."""
        if not others:
            return
        summary, categories = first.source.summary, _categories(first.source)
        image_ids, category_ids = _Ids(summary.images[n][0] for n in first.images), _Ids(categories)
        starts = Counter(self._start(first, position) for position in first.images)
        home = max(starts, key=starts.__getitem__, default=None)
        for part in others:
            own = _categories(part.source)
            for id, category in own.items():  # a class goes by its name. Two may have one name, as Roboflow's do
                alike = (each for each in (categories.get(id), *categories.values()) if each)
                if not (same := next((each for each in alike if each.get("name") == category.get("name")), None)):
                    same = category | {"id": category_ids.claim(category.get("id"))}
                    categories[id_text(same["id"])] = same
                    yield "categories", same
                own[id] = same
            ids = {id: image_ids.claim(int(id) if id.isdecimal() else id) for id in _image_ids(part)}
            for key, items in part.source.file.members():
                positions = iter(part.images)
                for item in () if isinstance(items, Value) else self._own(part, key.parsed, items):
                    if key.parsed != "images" and image_id(item) is None:
                        continue
                    record, name = json.loads(item.text, strict=False), "id" if key.parsed == "images" else "image_id"
                    if id_text(new := ids[id_text(record[name])]) != id_text(record[name]):
                        record[name] = new
                    for each in objects_in(record):
                        each["category_id"] = own.get(id_text(each["category_id"]), {"id": each["category_id"]})["id"]
                    if key.parsed == "images" and home is not None and self._start(part, at := next(positions)) != home:
                        record["file_name"] = relative(self.moves.of_image(part.images[at]), home)
                    yield key.parsed, record

    def _start(self, part: _Part, position: int) -> str:
        """The folder that the path of an image starts from in the export."""
        image = part.images[position]
        return self.moves.respelled(part.source.summary.images[position][1], image, image)[1]


def _image_ids(part: _Part) -> Iterable[str]:
    return dict.fromkeys(part.source.summary.images[position][0] for position in part.images)


def _categories(source: CocoAnnotations) -> dict[str, Record]:
    for key, items in source.file.members():
        if key.parsed == "categories" and not isinstance(items, Value):
            records = (json.loads(each.text, strict=False) for each in items if isinstance(each.parsed, dict))
            return {id_text(each.get("id")): each for each in records}
    return {}


def _joined(own: Iterable[Value], joining: IO[str] | None) -> Iterator[str]:
    """The ids of the images and categories that join are free already, and those of their annotations are made so."""
    ids = _Ids()
    for item in own:
        if joining and isinstance(item.parsed, dict) and "id" in item.parsed:
            ids.add(id_text(item.parsed["id"]))
        yield item.text
    if joining:
        joining.seek(0)
    for record in map(json.loads, joining or ()):
        is_annotation = "image_id" in record and "id" in record
        yield json.dumps(record | {"id": ids.claim(record["id"])} if is_annotation else record)
