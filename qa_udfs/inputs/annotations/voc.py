"""Pascal VOC: an XML file for each image, and lists of the splits in `ImageSets`. Its masks are found as any are."""

import re
from collections.abc import Iterator
from functools import partial
from xml.etree import ElementTree

from qa_udfs.inputs.annotations.label_files import (
    ImageList,
    LabelFiles,
    label_folders,
    pair_labels,
    parse_each,
    read_image_list,
)
from qa_udfs.inputs.annotations.text import read_text
from qa_udfs.inputs.attachments.boxes import edges_around, pack_boxes
from qa_udfs.inputs.attachments.model import Annotations, CopiedFile, Objects, place_hash
from qa_udfs.inputs.attachments.pairing import path_similarity
from qa_udfs.inputs.attachments.words import image_rank
from qa_udfs.inputs.file_kinds import base_of, folder_of, is_image_name, stem_of
from qa_udfs.inputs.folder.tree import TreeFile, folders_up, join

_IMAGE_SETS = re.compile(r"(?i)(?:(.*)/)?imagesets(?:/.*)?")
_CLASS_LIST = re.compile(r"(?i)(label_?map|label_list|labels|class_names|classes)\.(txt|pbtxt)")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([-\w]+)""")
_EDGES = ("xmin", "ymin", "xmax", "ymax")
_SPLITS = ("train", "val", "test")  # where lists overlap, these outrank others, such as trainval


def find_voc(found: Annotations) -> None:
    labels: LabelFiles = {}
    for folder in label_folders(found, "xml", lambda file: _parse(found, file) is not None):
        labels |= _pair(found, folder)
    for file, images in labels.items():
        found.attach(file, images, "xml")
    sets = {
        folder: match[1] or "" for folder in found.tree.folders_with("txt") if (match := _IMAGE_SETS.fullmatch(folder))
    }
    lists = [each for folder, root in sets.items() for each in _read_sets(found, folder, root, labels)]
    if not any(labels.values()) and not any(each.lines for each in lists):
        return

    for each in sorted(lists, key=lambda each: ("/main/" not in each.name.lower(), _split_rank(each.name))):
        if not _is_class_list(each):
            for image in each.images():
                found.splits.setdefault(image, stem_of(each.name).lower())
    for folder in {*sets.values(), *(above for file in labels for above in folders_up(folder_of(file.name)))}:
        for file in found.tree.readable_in(folder, "txt", "pbtxt"):
            if _CLASS_LIST.fullmatch(base_of(file.name)):
                found.share(CopiedFile(file.name, found.tree))
    if labels:
        found.object_readers.append(partial(_read_objects, found, labels))
    listed = f", and the lists in {min(sets)}" if lists else ""
    found.add_layout("Pascal VOC", f"Found a Pascal VOC dataset: {len(labels):,} XML files{listed}.")


def _parse(found: Annotations, file: TreeFile) -> ElementTree.Element:
    """The parser is given text without entities, and fetches no DTD, so a file can make it read nothing else."""
    text = read_text(found, file, lambda text: stem_of(file.name) in text, _declared_encoding)
    if "<!ENTITY" in text:
        raise ValueError("it declares an XML entity, which is not allowed")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise ValueError(error) from error
    if root.tag.rpartition("}")[2].lower() != "annotation":
        raise ValueError("it is not an <annotation>")
    return root


def _declared_encoding(data: bytes) -> str | None:
    match = _DECLARED_ENCODING.match(data)
    return match[1].decode() if match else None


def _pair(found: Annotations, folder: str) -> LabelFiles:
    """The XML files of `folder`, each with its images. The <filename> inside is often stale, so it comes second."""
    labels = pair_labels(found, folder, "xml")
    taken = {image for images in labels.values() for image in images}
    unmatched = [file for file, images in labels.items() if not images]
    parsed = set()
    for file, root in parse_each(found, partial(_parse, found), unmatched, report=False):
        named = found.images.named(re.split(r"[/\\]", root.findtext("{*}filename", "").strip())[-1])
        near = (each for each in named if path_similarity(folder, folder_of(each))[0] >= 0)
        labels[file] = [each for each in near if each not in taken][:1]
        parsed.add(file)
    return {file: images for file, images in labels.items() if images or file in parsed}


def _read_sets(found: Annotations, folder: str, root: str, labels: LabelFiles) -> Iterator[ImageList]:
    """The lists in a folder of the `ImageSets` in `root`. A line starts with an image's id, or with its path."""
    tree, by_id = found.tree, dict[str, list[str]]()
    for each in sorted((each for each in tree.extensions if root in folders_up(each)), key=image_rank):
        for image in sorted(found.images.images_in(each), key=lambda name: name.lower().endswith(("jpg", "jpeg"))):
            below = image.removeprefix(join(root, "") + "/").partition("/")[2]  # CVAT's ids have folders in them
            by_id[stem_of(image)] = by_id[base_of(image)] = by_id[below.rpartition(".")[0]] = [image]
    by_id |= {stem_of(file.name): images for file, images in labels.items() if images and root in folders_up(file.name)}

    def locate(line: str) -> list[str]:
        for id in (line, line.rsplit(maxsplit=1)[0], line.split()[0]):
            if is_image_name(id) and id not in by_id and (name := tree.resolve(id, root)):
                return [tree.real(name)]
            if id in by_id:
                return by_id[id]
        return []

    return filter(None, (read_image_list(found, file, locate) for file in found.candidates_in(folder, "txt")))


def _split_rank(name: str) -> int:
    split = stem_of(name).lower()
    return _SPLITS.index(split) if split in _SPLITS else len(_SPLITS) + (split == "trainval")


def _is_class_list(listed: ImageList) -> bool:
    """Whether it is one like `cat_train.txt`, which marks each image of a split with 1, 0 or -1."""
    return "_" in base_of(listed.name) and all(re.search(r"\s-?[01]$", line) for line, _ in listed.lines)


def _read_objects(found: Annotations, labels: LabelFiles) -> Iterator[tuple[str, Objects]]:
    def parse(file: TreeFile) -> Objects:
        objects = _parse(found, file).findall("{*}object")
        names = [each.findtext("{*}name", "").strip() for each in objects]
        corners = ([each.findtext(f"{{*}}bndbox/{{*}}{edge}") for edge in _EDGES] for each in objects)
        boxes = pack_boxes(names, [edge for each in corners for edge in edges_around(each)])
        places = sum(place_hash(*each.itertext()) for each in objects)
        return Objects(len(objects), frozenset(filter(None, names)), places, boxes)

    return ((image, objects) for file, objects in parse_each(found, parse, labels) for image in labels[file])
