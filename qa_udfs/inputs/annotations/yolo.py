"""YOLO: a text file for each image, with a line for each box, polygon or pose."""

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, combinations
from operator import itemgetter

from qa_udfs.inputs.annotations.label_files import LabelFiles, label_folders, pair_labels, parse_each
from qa_udfs.inputs.annotations.text import read_text
from qa_udfs.inputs.annotations.yolo_config import ClassNames, YoloConfig, read_configs
from qa_udfs.inputs.annotations.yolo_new_config import share_new_config
from qa_udfs.inputs.annotations.yolo_splits import find_lists
from qa_udfs.inputs.attachments.boxes import pack_boxes, yolo_edges
from qa_udfs.inputs.attachments.companions import member_ending
from qa_udfs.inputs.attachments.model import NO_OBJECTS, Annotations, CopiedFile, Objects, place_hash
from qa_udfs.inputs.file_kinds import base_of, extension, folder_of
from qa_udfs.inputs.folder.tree import TreeFile, folders_up

_NUMBER = r"[-+]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?|nan)"
_LINE = re.compile(rf"(\d{{1,9}})(?:\.0*)?((?:[\s,;]++(?>{_NUMBER})){{4,}}+)[\s,;]*", re.ASCII)
_CLASS_LIST = re.compile(r"(?i)_?(classes|labels|names)\.txt|.*\.names|_darknet\.labels")
_LARGEST_SHARE = 2  # coordinates are shares of the image's sides, and a box may reach beyond them


def find_yolo(found: Annotations) -> None:
    tree = found.tree
    filled = label_folders(found, "txt", partial(_has_objects, found))
    configs = read_configs(found) if filled or any(map(_in_labels, tree.folders_with("txt"))) else []
    if not filled and not configs:
        return
    labels: LabelFiles = {}
    for folder in sorted({*filled, *filter(_in_labels, tree.folders_with("txt"))}):
        labels |= _pair(found, folder)
    labelled = [image for images in labels.values() for image in images]
    has_several_sets = len(labelled) > len(set(labelled))  # such as one of boxes and one of polygons
    for file, images in labels.items():
        found.attach(file, images, member_ending(file.name.partition("/")[0], file.name) if has_several_sets else "txt")
    if not labelled:
        return

    around = {above for file in labels for above in folders_up(folder_of(file.name))}
    around |= {*map(folder_of, labelled), *(folder_of(each.name) for each in configs)}
    nearby = [each for folder in sorted(around) for each in tree.readable_in(folder) if each.name not in found.claimed]
    class_lists = _class_lists(found, nearby)
    for config in configs:
        config.share()
    lists = find_lists(found, nearby)
    splits = [images for config in configs for images in config.images_by_split.values()]
    splits += [list(each.images()) for some in lists.values() for each in some]
    is_unparsed = any(extension(name) in ("yaml", "yml") and folder_of(name) in around for name in found.unparsed)
    if not configs and not is_unparsed:
        splits += share_new_config(found, labelled, lists, class_lists, partial(_highest_class, found, labels))
    names = _ClassNamer(found, configs, class_lists)
    found.object_readers.append(partial(_read_objects, found, labels, names, splits))
    described = f", described by {', '.join(each.name for each in configs)}" if configs else ""
    found.add_layout("YOLO", f"Found a YOLO dataset: {len(labels):,} label files{described}.")


def _objects_in(found: Annotations, file: TreeFile) -> list[tuple[str, str]]:
    """The class number and the coordinates of each object in a label file."""
    objects = []
    for number, line in enumerate(map(str.strip, read_text(found, file).split("\n")), 1):
        if match := _LINE.fullmatch(line):
            objects.append((str(int(match[1])), match[2]))
        elif line and not line.startswith("#"):
            raise ValueError(f"line {number} is not a class number followed by four or more coordinates")
    return objects


def _has_objects(found: Annotations, file: TreeFile) -> bool:
    boxes = [re.findall(_NUMBER, coordinates)[:4] for _, coordinates in _objects_in(found, file)]
    return bool(boxes) and all(abs(float(each.replace(",", "."))) <= _LARGEST_SHARE for box in boxes for each in box)


def _in_labels(folder: str) -> bool:
    return "labels" in folder.lower().split("/")


def _pair(found: Annotations, folder: str) -> LabelFiles:
    """The label files of `folder`, each with its images."""
    labels = pair_labels(found, folder, "txt")
    # Other text files lie among the labels, so one without an image must show by its place or its content what it is.
    unmatched = [file for file, images in labels.items() if not images]
    is_label = dict(parse_each(found, partial(_has_objects, found), unmatched, report=False))
    is_label |= {file: True for file in unmatched if _in_labels(folder) and not file.size}
    return {file: images for file, images in labels.items() if images or is_label.get(file)}


def _class_lists(found: Annotations, nearby: list[TreeFile]) -> dict[str, ClassNames]:
    """The names in each of Darknet's lists, by the file's name. These and its settings are exported as they are."""
    names = {}
    lists = [each for each in nearby if _CLASS_LIST.fullmatch(base_of(each.name))]
    for file, text in parse_each(found, partial(read_text, found), lists):
        names[file.name] = {str(n): name.strip() for n, name in enumerate(text.strip().splitlines())}
    for file in (*lists, *(each for each in nearby if extension(each.name) == "data")):
        found.share(CopiedFile(file.name, found.tree))
    return names


class _ClassNamer:
    """Of the YAML files whose splits hold an image, the nearest above its label file names the classes.

    Failing that, any of those does, or else the nearest other YAML file, or else the nearest list.
    """

    def __init__(self, found: Annotations, configs: list[YoloConfig], lists: dict[str, ClassNames]) -> None:
        self._configs = [(each, {*chain(*each.images_by_split.values())}) for each in configs if each.class_names]
        self._lists = [(name, names) for name, names in lists.items() if names]
        for (one, ours), (other, theirs) in combinations(self._configs, 2):
            if folder_of(one.name) == folder_of(other.name) and one.class_names != other.class_names and ours & theirs:
                found.advice.append(
                    f"The files {one.name} and {other.name} name the classes differently. `classes` follows the first;"
                    " --exclude leaves either out."
                )

    def __call__(self, label_file: str, image: str) -> ClassNames:
        above = list(folders_up(folder_of(label_file)))

        def distance(name: str) -> float:
            return above.index(folder_of(name)) if folder_of(name) in above else math.inf

        ranked = [((image not in images, distance(each.name)), each.class_names) for each, images in self._configs]
        if not any(rank < (True, math.inf) for rank, _ in ranked):
            ranked += [((True, distance(name)), names) for name, names in self._lists]
        return min(ranked, key=itemgetter(0))[1] if ranked else {}


def _read_objects(
    found: Annotations, labels: LabelFiles, names: _ClassNamer, splits: list[list[str]]
) -> Iterator[tuple[str, Objects]]:
    """As in training, an image without a label file is a background, if its folder or its split has labels."""
    labelled = {image for images in labels.values() for image in images}
    for images in (*map(found.images.images_in, set(map(folder_of, labelled))), *map(set, splits)):
        if not labelled.isdisjoint(images):
            yield from ((image, NO_OBJECTS) for image in images - labelled)
    for file, lines in parse_each(found, partial(_objects_in, found), labels):
        for image in labels[file]:
            known = names(file.name, image)
            classes = [known.get(number) or number for number, _ in lines]
            boxes = pack_boxes(classes, [edge for _, coordinates in lines for edge in yolo_edges(coordinates)])
            yield image, Objects(len(lines), frozenset(classes), sum(place_hash(*line) for line in lines), boxes)


def _highest_class(found: Annotations, labels: LabelFiles) -> int:
    parsed = parse_each(found, partial(_objects_in, found), labels, report=False)
    return max((int(number) for _, objects in parsed for number, _ in objects), default=0)
