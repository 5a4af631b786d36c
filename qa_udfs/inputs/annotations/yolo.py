"""YOLO: a text file for each image, with a line for each box, polygon or pose."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from qa_udfs.inputs.annotations.label_files import (
    ImageList,
    LabelFiles,
    label_folders,
    pair_labels,
    parse_each,
    read_image_list,
)
from qa_udfs.inputs.annotations.text import read_text
from qa_udfs.inputs.annotations.yolo_config import SPLIT_KEYS, YamlMapping, YoloConfig
from qa_udfs.inputs.attachments.companions import member_ending
from qa_udfs.inputs.attachments.model import (
    NO_OBJECTS,
    Annotations,
    CopiedFile,
    IsKept,
    Objects,
    SharedFile,
    place_hash,
)
from qa_udfs.inputs.file_kinds import base_of, folder_of, stem_of
from qa_udfs.inputs.folder.tree import ABSOLUTE_PATH, TreeFile, folders_up, join, relative
from qa_udfs.inputs.splits import split_of_folder, split_prefix
from qa_udfs.storage.locations import Location

_CONFIG = "data.yaml"
_NUMBER = r"[-+]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?|nan)"
_LINE = re.compile(rf"(\d{{1,9}})(?:\.0*)?((?:[\s,;]++(?>{_NUMBER})){{4,}}+)[\s,;]*", re.ASCII)
_CLASS_LIST = re.compile(r"(?i)_?(classes|labels|names)\.txt|.*\.names|_darknet\.labels")
_DARKNET_SETTINGS = re.compile(r"(?i).*\.data")
_SPLIT_LIST = re.compile(r"(?i)(?:.*[-_])?(train|val|valid|test)\d*\.txt")
_LARGEST_SHARE = 2  # coordinates are shares of the image's sides, and a box may reach beyond them
_MOST_CLASSES = 100_000

ClassNames = dict[str, str]  # by the class's number


def find_yolo(found: Annotations) -> None:
    tree = found.tree
    filled = label_folders(found, "txt", partial(_has_objects, found))
    configs = _read_configs(found) if filled or any(map(_in_labels, tree.folders_with("txt"))) else {}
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
    around |= {folder_of(image) for images in labels.values() for image in images} | set(map(folder_of, configs))
    nearby = [each for folder in sorted(around) for each in tree.readable_in(folder) if each.name not in found.claimed]
    names = _class_lists(found, nearby) | {folder_of(name): each.numbered("names") for name, each in configs.items()}
    exported = [_share_config(found, name, document) for name, document in configs.items()]
    lists = [_read_list(found, each, None) for each in nearby if _SPLIT_LIST.fullmatch(base_of(each.name))]
    by_names = _places_by_names(labelled, [each for each in lists if each])
    for config in exported:  # its folders may have been renamed since it was written
        config.places |= {split: by_names[split] for split in ("train", "val") if config.places.get(split) == []}
    if not exported:
        found.share(_NewConfig(found, labels, by_names, _nearest(names, "")))
    elif len(exported) == 1:
        found.share(replace(exported[0], name=join(folder_of(exported[0].name), _CONFIG), folder_images={}))
    found.object_readers.append(partial(_read_objects, found, labels, names))
    described = f", described by {', '.join(configs)}" if configs else ""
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


def _read_configs(found: Annotations) -> dict[str, YamlMapping]:
    tree = found.tree
    yamls = (each for folder in tree.folders_with("yaml", "yml") for each in tree.readable_in(folder, "yaml", "yml"))
    documents = parse_each(found, lambda file: YamlMapping(read_text(found, file)), yamls)
    return {file.name: each for file, each in documents if "names" in each.nodes or "nc" in each.nodes}


def _class_lists(found: Annotations, nearby: list[TreeFile]) -> dict[str, ClassNames]:
    """The names in each of Darknet's lists, by its folder. These and its settings are exported as they are."""
    names = {}
    lists = [each for each in nearby if _CLASS_LIST.fullmatch(base_of(each.name))]
    for file, text in parse_each(found, partial(read_text, found), lists):
        names[folder_of(file.name)] = {str(n): name.strip() for n, name in enumerate(text.strip().split("\n"))}
    for file in (*lists, *(each for each in nearby if _DARKNET_SETTINGS.fullmatch(each.name))):
        found.share(CopiedFile(file.name, found.tree))
    return names


def _nearest(names: dict[str, ClassNames], folder: str) -> ClassNames:
    """The names that are given in `folder` or above it, or else anywhere."""
    return next(filter(None, (*map(names.get, folders_up(folder)), *names.values())), {})


def _share_config(found: Annotations, name: str, document: YamlMapping) -> YoloConfig:
    tree, root = found.tree, "".join(f"{each}/" for each in document.texts("path")[:1])
    folders = {above for folder in tree.extensions for above in folders_up(folder)}
    config = YoloConfig(name, document, {}, defaultdict(list))

    def exists(place: str) -> bool:
        return tree.real(place) in folders or place in tree.by_name

    for split in (each for each in SPLIT_KEYS if each in document.nodes):
        paths = (path if ABSOLUTE_PATH.match(path) else root + path for path in document.texts(split))
        places = (tree.resolve(path.rstrip("/\\"), folder_of(name), exists) for path in paths)
        config.places[split] = [place for place in places if place is not None]
        for place in config.places[split]:
            if place in tree.by_name:
                _read_list(found, tree.by_name[place], split)
                continue
            for folder in (each for each in tree.extensions if tree.real(place) in folders_up(each)):
                images = found.images.images_in(folder)
                config.folder_images[split] += images
                for image in images if not split_of_folder(folder) else ():
                    found.splits.setdefault(image, split)
    found.share(config)
    return config


def _read_list(found: Annotations, file: TreeFile, split: str | None) -> ImageList | None:
    """Read a split's list. Without `split`, the file's name gives it."""
    tree, folder = found.tree, folder_of(file.name)

    def locate(line: str) -> list[str]:
        name = tree.resolve(line, folder)
        return [tree.real(name)] if name and tree.by_name[tree.real(name)].is_image else []

    def respell(line: str, image: str, output: Location) -> str:
        if not ABSOLUTE_PATH.match(line):
            return line.replace("\\", "/")
        # Ultralytics takes a line that starts with ./ from the list's folder, and older versions misread ../ in it.
        inside = relative(tree.resolve(line, folder) or image, folder)
        return f"{output.decoded}/{image}" if inside.startswith("../") and output.is_local else f"./{inside}"

    listed = read_image_list(found, file, locate, respell)
    for image in listed.images() if listed else ():
        found.splits.setdefault(image, split or _split_of_list(file.name))
    return listed


def _split_of_list(name: str) -> str:
    match = _SPLIT_LIST.fullmatch(base_of(name))
    return match[1].lower() if match else stem_of(name)


def _read_objects(
    found: Annotations, labels: LabelFiles, names: dict[str, ClassNames]
) -> Iterator[tuple[str, Objects]]:
    """As in training, an image without a label file among labelled ones is a background."""
    labelled = {image for images in labels.values() for image in images}
    for folder in set(map(folder_of, labelled)):
        yield from ((image, NO_OBJECTS) for image in found.images.images_in(folder) - labelled)
    for file, lines in parse_each(found, partial(_objects_in, found), labels):
        known = _nearest(names, folder_of(file.name))
        classes = frozenset(known.get(number) or number for number, _ in lines)
        objects = Objects(len(lines), classes, sum(place_hash(*line) for line in lines))
        yield from ((image, objects) for image in labels[file])


@dataclass
class _NewConfig(SharedFile):
    """The data.yaml for a dataset that has none."""

    found: Annotations
    labels: LabelFiles
    places: dict[str, list[str]]
    names: ClassNames
    name: str = _CONFIG

    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        names = [self.names.get(str(number), str(number)) for number in range(len(self.names) or self._class_count())]
        document = YamlMapping(f"nc: {len(names)}\nnames: {json.dumps(names, ensure_ascii=False)}")
        return YoloConfig(self.name, document, self.places, {}).cut(is_kept, output)

    def _class_count(self) -> int:
        parsed = parse_each(self.found, partial(_objects_in, self.found), self.labels, report=False)
        highest = max((int(number) for _, objects in parsed for number, _ in objects), default=0)
        return min(highest + 1, _MOST_CLASSES)


def _places_by_names(images: list[str], lists: list[ImageList]) -> dict[str, list[str]]:
    """Each split's lists, or else its folders. Where no split is for validation, the training images are."""
    by_folder = {(split_of_folder(each) or "train", _split_folder(each)) for each in set(map(folder_of, images))}
    places = defaultdict(list)
    for split, place in sorted({(_split_of_list(each.name), each.name) for each in lists} or by_folder):
        places[{"tra": "train", "tes": "test"}.get(split[:3], "val")].append(place)
    train = places["train"] or places["val"] or places["test"]
    return {"train": train, "val": places["val"] or train, "test": places["test"]}


def _split_folder(folder: str) -> str:
    """The folder with all of a split's images: as far as `images` or the split's name, whichever is last."""
    images = re.match(r"(?i)(.*/)?images/", f"{folder}/")
    return max(split_prefix(folder), images[0] if images else "", key=len).rstrip("/") or folder
