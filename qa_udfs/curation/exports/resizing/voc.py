"""Resize a Pascal VOC file. Its boxes count pixels from 1, and include their last row and column."""

import re
from xml.etree.ElementTree import Element

from qa_udfs.curation.exports.resizing.field_names import is_place_name
from qa_udfs.curation.exports.resizing.fields import written_like
from qa_udfs.curation.exports.resizing.geometry import CannotFollowError, Geometry, Transform, are_shares, number

_EDGES = ("xmin", "ymin", "xmax", "ymax")


def resize_xml(root: Element, geometry: Geometry) -> bool:
    """Change `root` in place, and tell whether it is VOC's. Coordinates in any other form are refused."""
    followed: set[Element] = set()
    if is_voc := _name(root) == "annotation":
        size = next((_children(each) for each in root if _name(each) == "size"), {})
        sides = [size.get(name, Element(name)) for name in ("width", "height")]
        transform = geometry.transform(*(each.text for each in sides))
        for element, side in zip(sides, transform.new, strict=True):
            element.text = str(side)
        for parent in root.iter():
            followed.update(_move(_children(parent), transform))
    for element in root.iter():
        values = [*element.attrib.items(), *([] if element in followed else [(_name(element), element.text or "")])]
        for name, text in values:
            if is_place_name(name) and not are_shares([float(each) for each in re.findall(r"\d+\.?\d*", text)]):
                raise CannotFollowError(f"it has coordinates in `{name}`, in a format that qa-udfs does not know")
    return is_voc


def _move(children: dict[str, Element], transform: Transform) -> list[Element]:
    """Move the box or the points, such as <x1> and <y1>, among the children of one element, and return those."""
    is_box = all(name in children for name in _EDGES)
    across = (name for name in children if re.fullmatch(r"x\d*", name) and f"y{name[1:]}" in children)
    elements = [children[name] for name in (_EDGES if is_box else (n for x in across for n in (x, f"y{x[1:]}")))]
    values = [value for each in elements if (value := number(each.text)) is not None]
    if len(values) < len(elements) or are_shares(values) or (not is_box and children.keys() & {"w", "width", "r"}):
        return []
    if is_box:
        left, top, right, bottom = transform.box([values[0] - 1, values[1] - 1, *values[2:]])
        moved = [left + 1, top + 1, right, bottom]
        for axis, side in enumerate(transform.new):  # loaders refuse a box whose edges meet, or pass each other
            if round(moved[axis + 2]) <= round(moved[axis]) and values[2] > values[0] and values[3] > values[1]:
                moved[axis] = max(1, min(round((moved[axis] + moved[axis + 2] - 1) / 2), side - 1))
                moved[axis + 2] = moved[axis] + 1
    else:
        moved = [each + 0.5 for each in transform.points([each - 0.5 for each in values])]
    for element, value in zip(elements, moved, strict=True):
        element.text = written_like(element.text, value)
    return elements


def _children(parent: Element) -> dict[str, Element]:
    return {_name(each): each for each in parent}


def _name(element: Element) -> str:
    """Without its namespace. A comment has none."""
    return element.tag.rpartition("}")[2].lower() if isinstance(element.tag, str) else ""
