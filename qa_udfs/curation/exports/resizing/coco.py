"""Resize the images and annotations of a COCO file, and those of a LabelMe file."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import starmap
from typing import Any

from qa_udfs.curation.exports.resizing.fields import Embedded, resize_record
from qa_udfs.curation.exports.resizing.geometry import DECIMALS, CannotFollowError, Geometry, Transform, are_shares
from qa_udfs.curation.exports.resizing.run_lengths import is_rle, resize_rle
from qa_udfs.inputs.annotations.coco_file import CocoFile, id_text, image_id
from qa_udfs.inputs.annotations.json_stream import Value, object_text

Record = dict[str, Any]
Segments = dict[int, Record]  # by id, the `area` and `bbox` that were measured in a resized panoptic PNG
_PLAIN = frozenset("id image_id category_id iscrowd caption file_name num_keypoints".split())


class CocoImage:
    """An entry of `images`, which says in what frame its annotations are."""

    def __init__(self, entry: Record, geometry: Geometry, embedded: Embedded) -> None:
        self.geometry, self._embedded = geometry, embedded
        self.transform = geometry.transform(entry.get("width"), entry.get("height"))
        sides = zip(("width", "height"), self.transform.new, strict=True)
        self.sides = {name: side for name, side in sides if name in entry}

    def annotation(self, old: Record, measure: Callable[[], Segments | None] | None = None) -> Record:
        transform, new = self.transform, dict(old)
        box = list(map(float, old.get("bbox") or ()))
        if self.geometry.is_unchanged or (are_shares(box) and not all(each.is_integer() for each in box)):
            return old
        for key, value in old.items():
            if key in _PLAIN or not value:
                continue
            if key == "bbox":
                new[key] = _box(box, transform)
            elif key == "area":
                new[key] = transform.area(float(value))
            elif key == "keypoints":
                new[key] = _keypoints(value, transform)
            elif key == "segmentation":
                new[key] = value if is_rle(value) else _points(value, transform)
            elif key == "segments_info":
                new[key] = self._segments(value, measure() if measure else None)
            elif key in ("width", "height") and key in self.sides:  # as COCO Annotator repeats them
                new[key] = self.sides[key]
            else:
                new |= resize_record({key: value}, self.geometry, self._embedded, strict=True)
        if is_rle(old.get("segmentation")):
            new["segmentation"], area = resize_rle(old["segmentation"], self.geometry)
            new |= {"area": area} if "area" in old and new["segmentation"]["size"] == [*transform.new[::-1]] else {}
        return new

    def _segments(self, segments: list[Record], measured: Segments | None) -> list[Record]:
        """One that has no pixel left keeps its entry and its scaled box."""
        scaled = [self.annotation(each) for each in segments]
        if measured is None or not any(each.get("id") in measured for each in scaled):
            return scaled
        return [each | {k: v for k, v in measured.get(each["id"], {"area": 0}).items() if k in each} for each in scaled]


def resize_coco_file(
    file: CocoFile,
    geometries: Sequence[Geometry | None],
    embedded: Callable[[Geometry], Embedded],
    measure: Callable[[str, Geometry], Segments | None],
) -> Iterator[str]:
    """The text of a file of any size. An image without a geometry, which go by position, stays as it is.

    `measure` gives the segments of the panoptic PNG for an image's id.
    """
    by_position, by_id = dict[int, CocoImage](), dict[str, CocoImage]()
    for key, items in file.members():  # the annotations may come first
        if key.parsed == "images" and not isinstance(items, Value):
            for position, (item, geometry) in enumerate(zip(items, geometries, strict=False)):
                if geometry:
                    image = by_position[position] = CocoImage(item.parsed, geometry, embedded(geometry))
                    if by_id.setdefault(id := id_text(item.parsed["id"]), image).transform != image.transform:
                        raise CannotFollowError(f"images of different sizes share the id {id}")
            break

    def resized(key: str, position: int, item: Value) -> str:
        image = by_position.get(position) if key == "images" else by_id.get(id := image_id(item) or "")
        if image is None or image.geometry.is_unchanged:
            return item.text
        old = json.loads(item.text, strict=False)
        new = old | image.sides if key == "images" else image.annotation(old, partial(measure, id, image.geometry))
        return item.text if new == old else json.dumps(new)

    yield from object_text(file.edited(lambda key, items: starmap(partial(resized, key), enumerate(items))))


def is_coco(document: Any) -> bool:
    """Whether a JSON sidecar is a COCO file for one image."""
    images = document.get("images") if isinstance(document, dict) else None
    return isinstance(images, list) and [type(each) for each in images] == [dict] and "annotations" in document


def resize_coco(document: Record, geometry: Geometry, embedded: Embedded) -> Record:
    image = CocoImage(entry := document["images"][0], geometry, embedded)
    return document | {
        "images": [entry | image.sides],
        "annotations": [*map(image.annotation, document["annotations"])],
    }


def is_labelme(document: Any) -> bool:
    return isinstance(document, dict) and {"shapes", "imagePath"} <= document.keys()


def resize_labelme(document: Record, geometry: Geometry, embedded: Embedded) -> Record:
    transform = geometry.transform(document.get("imageWidth"), document.get("imageHeight"))
    if any(each.get("mask") for each in document["shapes"]):
        raise CannotFollowError("it has a shape with a mask of its own")
    new = resize_record({"imageData": document.get("imageData")}, geometry, embedded)
    new |= {"shapes": [each | {"points": _points(each["points"], transform)} for each in document["shapes"]]}
    new |= {"imageWidth": transform.new[0], "imageHeight": transform.new[1]}
    return {key: new.get(key, value) for key, value in document.items()}


def _box(values: list[float], transform: Transform) -> list[float]:
    if len(values) != 4:
        raise CannotFollowError(f"it has a `bbox` of {len(values)} numbers")
    left, top, right, bottom = transform.box([*values[:2], values[0] + values[2], values[1] + values[3]])
    return [left, top, round(right - left, DECIMALS), round(bottom - top, DECIMALS)]


def _points(values: list[Any], transform: Transform) -> list[Any]:
    """Coordinates in lists of any depth."""
    if values and isinstance(values[0], list):
        return [_points(each, transform) for each in values]
    return transform.points(list(map(float, values)))


def _keypoints(values: list[Any], transform: Transform) -> list[Any]:
    """Each is x, y and its visibility. One that is not labelled is all zeros, and stays so."""
    if isinstance(values[0], list):
        return [_keypoints(each, transform) for each in values]
    if len(values) % 3:
        raise CannotFollowError("its `keypoints` are not triples of x, y and visibility")
    triples = (values[start : start + 3] for start in range(0, len(values), 3))
    return [n for each in triples for n in ([*_points(each[:2], transform), each[2]] if any(each) else each)]
