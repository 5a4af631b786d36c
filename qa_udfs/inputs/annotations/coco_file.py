"""One COCO file: summarise it, and cut it to some of its images. It is streamed, and never held whole."""

import io
import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from qa_udfs.inputs.annotations.json_stream import Value, members
from qa_udfs.inputs.annotations.model import Objects
from qa_udfs.labels.sheets import MIXED, encodings

_HEAD = 2**16
_KEY = re.compile(r'\s*\{.*?"(images|annotations|categories|licenses|info)"\s*:\s*[\[{]', re.DOTALL)
_NOT_ASCII = re.compile(rb"(?:[\x80-\xff].?)+", re.DOTALL)
_BLOCK = 2**20


@dataclass
class CocoSummary:
    """Ids are text here, since some files write the same id as a number in one place and as text in another."""

    images: list[tuple[str, str]] = field(default_factory=list)  # the id and the file name of each, in order
    class_names: dict[str, str] = field(default_factory=dict)  # by id
    annotations: Counter[str] = field(default_factory=Counter)  # by the image's id
    categories: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # of its objects, by the same
    masks: list[tuple[str, str]] = field(default_factory=list)  # the image's id and the name of its panoptic PNG

    @property
    def has_objects(self) -> bool:
        """A file of captions has none, and says nothing about how many an image has."""
        return bool(self.categories) or not self.annotations

    def objects_of(self, id: str) -> Objects:
        categories = self.categories.get(id, [])
        return Objects(len(categories), frozenset(self.class_names.get(each, each) for each in categories))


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
        encoding = next((each for each in encodings(head) if each and each.startswith("utf")), "utf-8")
        return cls(open, encoding) if _KEY.match(head.decode(encoding, "replace")) else None

    def in_code_pages(self) -> list["CocoFile"]:
        """The file in each encoding that it may have, if it is not Unicode."""
        sample = b" "
        with self.open() as file:
            while len(sample) < _BLOCK and (block := file.read(_BLOCK)):
                while block[-1] > 127 and (more := file.read(1)):  # it must not end within a character
                    block += more
                sample += b"".join(_NOT_ASCII.findall(block))
        return [CocoFile(self.open, each) for each in encodings(sample) if each and each != MIXED]

    def summarise(self) -> CocoSummary:
        summary = CocoSummary()
        for key, items in self._members():
            records = () if isinstance(items, Value) else (each.parsed for each in items)
            for record in (each if isinstance(each, dict) else {} for each in records):
                if key.parsed == "images":
                    summary.images.append((_id(record.get("id")), _file_name(record)))
                elif key.parsed == "categories" and record.get("name") is not None:
                    summary.class_names[_id(record.get("id"))] = str(record["name"])
                elif key.parsed == "annotations" and "image_id" in record:
                    summary.annotations[id := _id(record["image_id"])] += 1
                    for category in _categories(record):
                        summary.categories[id].append(category)
                    if isinstance(record.get("file_name"), str) and "segments_info" in record:
                        summary.masks.append((id, record["file_name"]))
        return summary

    def cut(self, positions: Container[int], ids: Container[str]) -> Iterator[bytes]:
        """The file with the images at `positions`, and with only those items of other lists that belong to `ids`."""
        yield b"{"
        for number, (key, items) in enumerate(self._members()):
            yield f"{', ' * (number > 0)}{key.text}: ".encode()
            if isinstance(items, Value):
                yield items.text.encode()
                continue
            if key.parsed == "images":
                kept = (each for position, each in enumerate(items) if position in positions)
            else:
                kept = (each for each in items if (id := _image_id(each)) is None or id in ids)
            yield b"["
            yield from (f"{', ' * (count > 0)}{each.text}".encode() for count, each in enumerate(kept))
            yield b"]"
        yield b"}\n"

    def by_image(self, ids: Container[str]) -> Iterator[tuple[str, str]]:
        """For each of `ids`, a COCO file with that one image, its annotations and their categories."""
        texts: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        used, categories = defaultdict(set), {}
        for key, items in self._members():
            for each in () if isinstance(items, Value) else (each for each in items if isinstance(each.parsed, dict)):
                id = _id(each.parsed.get("id")) if key.parsed in ("images", "categories") else _image_id(each)
                if key.parsed == "categories":
                    categories[id] = each.text
                elif id is not None and id in ids:
                    texts[id][key.parsed].append(each.text)
                    used[id].update(_categories(each.parsed))
        while texts:
            id, lists = texts.popitem()
            named = [categories[each] for each in sorted(used.pop(id)) if each in categories]
            whole = {"images": [], "annotations": [], **lists, "categories": named}
            yield id, "{" + ", ".join(f"{json.dumps(key)}: [{', '.join(some)}]" for key, some in whole.items()) + "}"

    def _members(self) -> Iterator[tuple[Value, Value | Iterator[Value]]]:
        with io.TextIOWrapper(self.open(), self.encoding, newline="") as text:
            yield from members(text)


def _id(value: Any) -> str:
    return sys.intern(str(int(value) if isinstance(value, float) and value.is_integer() else value))


def _image_id(item: Value) -> str | None:
    return _id(item.parsed["image_id"]) if isinstance(item.parsed, dict) and "image_id" in item.parsed else None


def _file_name(image: dict[str, Any]) -> str:
    """LVIS gives only a URL. An image without an id is not COCO's."""
    name = image.get("file_name") or image.get("coco_url")
    return name if isinstance(name, str) and "id" in image else ""


def _categories(annotation: dict[str, Any]) -> list[str]:
    """The category of each object in an annotation. A panoptic one has many, and a caption none."""
    segments = annotation.get("segments_info")
    objects = segments if isinstance(segments, list) else [annotation]
    return [_id(each["category_id"]) for each in objects if isinstance(each, dict) and "category_id" in each]
