"""One COCO file: summarise it, and cut it to some of its images. It is streamed, and never held whole."""

import json
import re
import sqlite3
import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from qa_udfs.inputs.annotations.json_stream import Value, members, object_text
from qa_udfs.inputs.attachments.boxes import coco_edges, pack_boxes
from qa_udfs.inputs.attachments.model import Objects, place_hash
from qa_udfs.text.decoding import possible_encodings, ranked_encodings, text_stream

_HEAD = 2**16
_KEY = re.compile(r'\s*\{.*?"(images|annotations|categories|licenses|info)"\s*:\s*[\[{]', re.DOTALL)
_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+(?:[\x80-\xff][^\x80-\xff]?[A-Za-z]*+)+")  # with bytes that are not ASCII
_BLOCK = 2**20


@dataclass
class CocoSummary:
    """Ids are text here, since some files write the same id as a number in one place and as text in another."""

    images: list[tuple[str, str]] = field(default_factory=list)  # the id and the file name of each, in order
    class_names: dict[str, str] = field(default_factory=dict)  # by id
    annotations: Counter[str] = field(default_factory=Counter)  # by the image's id
    categories: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # of its objects, by the same
    places: Counter[str] = field(default_factory=Counter)  # of its objects, by the same
    edges: dict[str, "array[float]"] = field(default_factory=lambda: defaultdict(lambda: array("f")))  # four for each
    masks: list[tuple[str, str]] = field(default_factory=list)  # the image's id and the name of its panoptic PNG

    @property
    def has_objects(self) -> bool:
        """A file of captions has none, and says nothing about how many an image has."""
        return bool(self.categories) or not self.annotations

    def objects_of(self, id: str) -> Objects:
        categories = self.categories.get(id, [])
        classes = [self.class_names.get(each, each) for each in categories]
        return Objects(len(classes), frozenset(classes), self.places[id], pack_boxes(classes, self.edges.get(id, ())))


@dataclass(frozen=True)
class CocoFile:
    """The methods raise ValueError for a file that is not JSON in `encoding`."""

    open: Callable[[], BinaryIO]
    encoding: str

    @classmethod
    def recognise(cls, open: Callable[[], BinaryIO]) -> "CocoFile | None":
        """The file in the Unicode encoding that its start suggests, or None if it does not start like a COCO file."""
        with open() as file:
            head = file.read(_HEAD)
        encoding = next((each for each in possible_encodings(head) if each.startswith("utf")), "utf-8")
        return cls(open, encoding) if _KEY.match(head.decode(encoding, "replace")) else None

    def in_code_pages(self) -> list["CocoFile"]:
        """The file in each encoding that it may have, if it is not Unicode."""
        sample = b" "
        with self.open() as file:
            while len(sample) < _BLOCK and (block := file.read(_BLOCK)):
                while block[-1] > 127 and (more := file.read(1)):  # it must not end within a character
                    block += more
                sample += b"" if block.isascii() else b" ".join(_WORD.findall(block)) + b" "
        return [CocoFile(self.open, each) for each in ranked_encodings(sample)]

    def summarise(self, *, with_objects: bool) -> CocoSummary:
        """Without `with_objects`, which is slower, the summary has no `categories`, `places` or `edges`."""
        summary = CocoSummary()
        for key, items in self.members():
            records = () if isinstance(items, Value) else (each.parsed for each in items)
            for record in (each if isinstance(each, dict) else {} for each in records):
                if key.parsed == "images":
                    summary.images.append((id_text(record.get("id")), _file_name(record)))
                elif key.parsed == "categories" and record.get("name") is not None:
                    summary.class_names[id_text(record.get("id"))] = str(record["name"])
                elif key.parsed == "annotations" and "image_id" in record:
                    summary.annotations[id := id_text(record["image_id"])] += 1
                    for each in objects_in(record) if with_objects else ():
                        summary.categories[id].append(category := id_text(each["category_id"]))
                        place = each.get("bbox") or each.get("segmentation"), each.get("keypoints")
                        summary.places[id] += place_hash(category, *place)
                        summary.edges[id].extend(coco_edges(each.get("bbox"), each.get("segmentation")))
                    if isinstance(record.get("file_name"), str) and "segments_info" in record:
                        summary.masks.append((id, record["file_name"]))
        return summary

    def cut(self, positions: Container[int], ids: Container[str]) -> Iterator[bytes]:
        """The file with the images at `positions`, and with only those items of other lists that belong to `ids`."""

        def kept(key: str, items: Iterator[Value]) -> Iterator[str]:
            if key == "images":
                return (each.text for position, each in enumerate(items) if position in positions)
            return (each.text for each in items if (id := image_id(each)) is None or id in ids)

        return map(str.encode, object_text(self.edited(kept)))

    def edited(
        self, edit: Callable[[str, Iterator[Value]], Iterable[str]]
    ) -> Iterator[tuple[str, Value | Iterable[str]]]:
        """The parts for `object_text`, where `edit` gives the new items of each list from its key and its items."""
        for key, items in self.members():
            yield key.text, items if isinstance(items, Value) else edit(key.parsed, items)

    def by_image(self, ids: Sequence[str]) -> Iterator[tuple[str, str]]:
        """For each of `ids` in turn, a COCO file with that one image, its annotations and their categories."""
        wanted, categories = set(ids), dict[str, str]()

        def items() -> Iterator[tuple[str, str, str, str]]:
            for key, values in self.members():
                for each in () if isinstance(values, Value) else (v for v in values if isinstance(v.parsed, dict)):
                    id = id_text(each.parsed.get("id")) if key.parsed in ("images", "categories") else image_id(each)
                    if key.parsed == "categories":
                        categories[str(id)] = each.text
                    elif id is not None and id in wanted:
                        used = (id_text(one["category_id"]) for one in objects_in(each.parsed))
                        yield id, json.dumps(key.parsed), each.text, "\n".join(used)

        # The items are in any order, and are gathered in a temporary file.
        with closing(sqlite3.connect("")) as database:
            database.execute("CREATE TABLE items (id TEXT, list TEXT, text TEXT, categories TEXT)")
            database.executemany("INSERT INTO items VALUES (?, ?, ?, ?)", items())
            database.execute("CREATE INDEX by_id ON items (id)")
            for id in ids:
                lists, used = defaultdict[str, list[str]](list, {'"images"': [], '"annotations"': []}), set()
                for key, text, own in database.execute(
                    "SELECT list, text, categories FROM items WHERE id = ? ORDER BY rowid", [id]
                ):
                    lists[key].append(text)
                    used.update(own.split("\n"))
                lists['"categories"'] = [categories[each] for each in sorted(used) if each in categories]
                yield id, "{" + ", ".join(f"{key}: [{', '.join(some)}]" for key, some in lists.items()) + "}"

    def members(self) -> Iterator[tuple[Value, Value | Iterator[Value]]]:
        with text_stream(self.open(), self.encoding) as text:
            yield from members(text)


def id_text(value: Any) -> str:
    return sys.intern(str(value).removesuffix(".0"))


def image_id(item: Value) -> str | None:
    return id_text(item.parsed["image_id"]) if isinstance(item.parsed, dict) and "image_id" in item.parsed else None


def _file_name(image: dict[str, Any]) -> str:
    """LVIS gives only a URL. An image without an id is not COCO's."""
    name = image.get("file_name") or image.get("coco_url")
    return name if isinstance(name, str) and "id" in image else ""


def objects_in(annotation: dict[str, Any]) -> list[dict[str, Any]]:
    """The objects in an annotation. A panoptic one has many, and a caption none."""
    segments = annotation.get("segments_info")
    objects = segments if isinstance(segments, list) else [annotation]
    return [each for each in objects if isinstance(each, dict) and "category_id" in each]
