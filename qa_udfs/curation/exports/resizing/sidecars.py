"""Make a file that belongs to one image, and is no picture, fit the resized image."""

import json
import re
from contextlib import suppress
from xml.etree import ElementTree

from qa_udfs.curation.exports.resizing import coco
from qa_udfs.curation.exports.resizing.field_names import is_place_name
from qa_udfs.curation.exports.resizing.fields import Embedded, resize_record
from qa_udfs.curation.exports.resizing.geometry import CannotFollowError, Geometry, are_shares, number
from qa_udfs.curation.exports.resizing.voc import resize_xml
from qa_udfs.inputs.attachments.boxes import NUMBER, yolo_edges
from qa_udfs.text.decoding import decode_text, ranked_encodings

# Class numbers, captions, checksums, a photo editor's settings, and sound.
_WITHOUT_PLACES = frozenset("cls cls2 class caption md5 sha1 sha256 xmp aae mp3 wav flac m4a ogg".split())
_ARRAYS = frozenset("npy npz pt pth pkl pickle pyd mat h5 safetensors flo pfm exr".split())
_CONTROL = re.compile(r"[\x01-\x08]")
_LARGEST_YOLO = 3  # of the edges of a box, which may reach beyond the image
_NAMED_NUMBER = re.compile(rf"""^[\s\-"']*(\w+)["']?\s*[:=][\s\[(\-]*({NUMBER})""", re.MULTILINE)


def resize_sidecar(data: bytes, extension: str, geometry: Geometry, embedded: Embedded) -> bytes:
    """`data` itself if it needs no change. Raises ValueError, with the reason, if it cannot follow."""
    if geometry.is_unchanged or extension in _WITHOUT_PLACES or not data:
        return data
    encodings = [] if extension in _ARRAYS else ranked_encodings(data)
    if not encodings or _CONTROL.search(text := decode_text(data, encodings[0]).strip()):
        raise CannotFollowError("it is neither a picture nor text, and may describe the image's pixels")
    if text.startswith("<") and (extension in ("xml", "svg") or text.startswith(("<?xml", "<annotation"))):
        return _xml(data, text, geometry)
    if text.startswith(("{", "[")):
        for lines in ([text], text.splitlines()):
            with suppress(json.JSONDecodeError):
                old = [json.loads(each, strict=False) for each in lines if each.strip()]
                new = [_json(each, geometry, embedded) for each in old]
                return data if new == old else "".join(json.dumps(each) + "\n" for each in new).encode()
    if _has_pixel_coordinates(text):
        raise CannotFollowError("it seems to have coordinates in pixels, in a format that qa-udfs does not know")
    return data


def _json(document: object, geometry: Geometry, embedded: Embedded) -> object:
    if isinstance(document, dict) and coco.is_coco(document):
        return coco.resize_coco(document, geometry, embedded)
    if isinstance(document, dict) and coco.is_labelme(document):
        return coco.resize_labelme(document, geometry, embedded)
    return resize_record(document, geometry, embedded, strict=True)


def _xml(data: bytes, text: str, geometry: Geometry) -> bytes:
    if declared := re.match(r"""<\?xml[^>]*encoding\s*=\s*["'](?!utf)([-\w]+)""", text, re.IGNORECASE):
        with suppress(ValueError):
            text = decode_text(data, declared[1]).strip()
    if "<!ENTITY" in text:
        raise CannotFollowError("it declares an XML entity, which is not allowed")
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text), parser)
    except ElementTree.ParseError as error:
        raise CannotFollowError(f"it cannot be parsed: {error}") from error
    # Characters beyond ASCII are written as references, which every parser reads in any locale.
    return ElementTree.tostring(root) + b"\n" if resize_xml(root, geometry) else data


def _has_pixel_coordinates(text: str) -> bool:
    """Whether it has lines of numbers as KITTI, DOTA and lists of landmarks do. YOLO's are relative to the sides."""
    points = 0
    for line in text.splitlines():
        label = re.fullmatch(r"\s*\d+(?:\.0*)?[\s,;]+(.*)", line)
        if label and all(abs(each) <= _LARGEST_YOLO for each in yolo_edges(label[1])):
            continue
        cells = re.findall(r"[^\s,;()\[\]]+", line)
        values = [value for value in map(number, cells) if value is not None]
        if are_shares(values) or 2 * len(values) < len(cells):
            continue
        points += len(values) > 1 and len(cells) - len(values) <= 1
        if len(values) >= 4 or points > 1:
            return True
    return any(is_place_name(name) and not are_shares([float(value)]) for name, value in _NAMED_NUMBER.findall(text))
