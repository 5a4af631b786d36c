import json

import pytest

from qa_udfs.inputs.attachments.model import place_hash
from tests.photos import jpeg

# Each object is a class number and a position.
OBJECTS = {
    "first": [(0, 1), (1, 2)],
    "reordered": [(1, 2), (0, 1)],
    "moved": [(0, 1), (1, 3)],
    "swapped": [(1, 1), (0, 2)],
}


def yolo():
    lines = {name: "".join(f"{kind} 0.{x} 0.5 0.1 0.1\n" for kind, x in each) for name, each in OBJECTS.items()}
    return {f"{name}.txt": text.encode() for name, text in lines.items()}


def voc():
    one = "<object><name>class{}</name><bndbox><xmin>{}</xmin></bndbox></object>"
    texts = {name: "".join(one.format(*box) for box in each) for name, each in OBJECTS.items()}
    return {f"{name}.xml": f"<annotation>{text}</annotation>".encode() for name, text in texts.items()}


def coco():
    boxes = [(name, kind, x) for name, each in OBJECTS.items() for kind, x in each]
    document = {
        "images": [{"id": name, "file_name": f"{name}.jpg"} for name in OBJECTS],
        "annotations": [
            {"id": id, "image_id": name, "category_id": kind, "bbox": [x, 5, 9, 9]}
            for id, (name, kind, x) in enumerate(boxes)
        ],
    }
    return {"boxes.json": json.dumps(document).encode()}


@pytest.mark.parametrize("labels", [yolo, voc, coco])
def test_the_hash_of_places_follows_each_objects_class_and_position_and_not_their_order(find, labels):
    found = find({f"{name}.jpg": jpeg(0) for name in OBJECTS} | labels()).annotations.read_objects()
    first, reordered, moved, swapped = (found[f"{name}.jpg"].places for name in OBJECTS)
    assert first == reordered
    assert len({first, moved, swapped}) == 3


def test_it_follows_the_value_of_a_number_and_not_its_spelling():
    spellings = [[10, 0.5, 0], [10.0, 0.5, 0.0], ["10", "0.50", "0"], "\t10.000, 0.500000;  0.0 "]
    assert len({place_hash(1, each) for each in spellings}) == 1
    assert len({place_hash(1, [each]) for each in (1, 10, 100, -10, 0.1, 0.01, 10.01)}) == 7
