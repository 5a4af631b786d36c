import json

import numpy as np
import pytest

from qa_udfs.inputs.attachments.boxes import coco_edges, pack_boxes, yolo_edges
from tests.photos import jpeg

CORNERS = "<bndbox><ymax>40</ymax><xmax>30.0</xmax><ymin>20</ymin><xmin>10</xmin></bndbox>"
COCO = {
    "images": [{"id": 1, "file_name": "a.jpg"}],
    "annotations": [{"id": 1, "image_id": 1, "category_id": 7, "bbox": [10, 20, 20, 20]}],
    "categories": [{"id": 7, "name": "cup"}],
}


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        ({"a.txt": "0 0.2 0.3 0.2 0.2", "classes.txt": "cup"}, [0.1, 0.2, 0.3, 0.4]),
        ({"a.xml": f"<annotation><object><name>cup</name>{CORNERS}</object></annotation>"}, [10, 20, 30, 40]),
        ({"boxes.json": json.dumps(COCO)}, [10, 20, 30, 40]),
    ],
    ids=["yolo", "voc", "coco"],
)
def test_each_format_gives_the_class_and_the_edges_of_an_object(find, labels, edges):
    found = find({"a.jpg": jpeg(0)} | {name: text.encode() for name, text in labels.items()})
    np.testing.assert_allclose(found.annotations.read_objects()["a.jpg"].boxes, pack_boxes(["cup"], edges), atol=1e-6)


@pytest.mark.parametrize(
    "line",
    [
        " 0,2 0,3 0,2 0,2",
        ",0.2,0.3,0.2,0.2",
        " .2 .3 2e-1 .2 0.9",
        " .1 .2 .3 .3 .2 .4",
        " .2 .3 .2 .2 .1 .1 2 .3 .3 2",
    ],
    ids=["decimal commas", "commas", "a confidence", "a polygon", "a pose"],
)
def test_the_edges_of_a_yolo_line(line):
    assert yolo_edges(line) == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_a_coco_object_without_a_box_has_the_edges_of_its_polygons_or_unknown_ones():
    assert coco_edges([], [[1, 2, 5, 3, 2, 4], [7, 3, 6, 9, 6, 3]]) == (1, 2, 7, 9)
    assert np.isnan(coco_edges(None, {"counts": [3, 4], "size": [9, 9]})).all()
