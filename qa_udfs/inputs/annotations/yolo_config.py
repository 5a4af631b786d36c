"""YOLO's `data.yaml`, which gives the class names and says where each split lies."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property

import yaml

from qa_udfs.inputs.annotations.label_files import parse_each
from qa_udfs.inputs.annotations.text import read_text
from qa_udfs.inputs.annotations.yolo_splits import Place, folders_by_split, images_below, locate, read_list
from qa_udfs.inputs.attachments.model import Annotations, IsKept, SharedFile
from qa_udfs.inputs.file_kinds import folder_of, stem_of
from qa_udfs.inputs.folder.tree import ABSOLUTE_PATH, folders_up, relative
from qa_udfs.inputs.splits import split_kind
from qa_udfs.storage.locations import Location

ClassNames = dict[str, str]  # by the class's number

_SPLIT_KEYS = ("train", "val", "valid", "validation", "test", "minival")
# Each alias can double what a document stands for.
_MOST_ALIASES = 16
_TEXT = "tag:yaml.org,2002:str"


class YamlMapping:
    """A YAML mapping as it was written. No object is built from it, so no tag can run anything, and `no` stays text."""

    def __init__(self, text: str) -> None:
        """Raises ValueError."""
        try:
            if sum(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.SafeLoader)) > _MOST_ALIASES:
                raise ValueError("it has too many aliases")
            yaml.safe_load(text)  # refuses the tags that would make another reader run code
            root = yaml.compose(text, yaml.SafeLoader)
        except yaml.YAMLError as error:
            raise ValueError(error) from error
        self.text = text
        self.nodes = {key.value: node for key, node in _pairs(root) if isinstance(key, yaml.ScalarNode)}

    def texts(self, key: str) -> list[str]:
        """The value of `key`, or the items of its list."""
        node = self.nodes.get(key)
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        return [each.value for each in items if isinstance(each, yaml.ScalarNode) and not each.tag.endswith(":null")]

    def numbered(self, key: str) -> dict[str, str]:
        """A list or a mapping, by each item's number."""
        node = self.nodes.get(key)
        pairs = (
            enumerate(node.value) if isinstance(node, yaml.SequenceNode) else ((k.value, v) for k, v in _pairs(node))
        )
        return {str(number): each.value for number, each in pairs if isinstance(each, yaml.ScalarNode)}

    def rewritten(self, values: dict[str, list[str]]) -> str:
        """The document with these keys set to a text or a list of texts. A key with no text is removed."""
        values = {key: texts for key, texts in values.items() if texts != self.texts(key)}
        if not values:
            return self.text
        nodes = dict(self.nodes)
        for key, texts in values.items():
            items = [yaml.ScalarNode(_TEXT, text) for text in texts]
            nodes[key] = items[0] if len(items) == 1 else yaml.SequenceNode("tag:yaml.org,2002:seq", items)
        pairs = [(yaml.ScalarNode(_TEXT, key), node) for key, node in nodes.items() if values.get(key) != []]
        return yaml.serialize(yaml.MappingNode("tag:yaml.org,2002:map", pairs), allow_unicode=True, width=2**30)


class SplitPlaces(SharedFile):
    """A YAML file that says where each split lies."""

    @abstractmethod
    def inside(self) -> list[str]:
        """The folders and lists of the dataset that it names."""

    @abstractmethod
    def with_places(self, places: Mapping[str, list[str]]) -> "SplitPlaces":
        """The file for an export that has these folders or lists for each kind of split."""


class YoloConfig(SplitPlaces):
    """A YAML file with class names. Only the paths that would lead elsewhere from an export are changed there."""

    def __init__(self, found: Annotations, name: str, document: YamlMapping) -> None:
        self._found, self.name, self.document = found, name, document
        self.class_names: ClassNames = document.numbered("names")
        self.images_by_split: dict[str, list[str]] = {}  # once it is shared

    @cached_property
    def places(self) -> dict[str, list[Place]]:
        """By split, where each of its paths leads."""
        root = "".join(f"{each}/" for each in self.document.texts("path")[:1])
        places = {
            split: [
                locate(self._found, path if ABSOLUTE_PATH.match(path) else root + path, folder_of(self.name))
                for path in self.document.texts(split)
            ]
            for split in _SPLIT_KEYS
            if split in self.document.nodes
        }
        training = [each for each in places.get("train", ()) if each.name is not None]
        for split, some in places.items():
            for number, place in enumerate(some):
                # The end of a held-out split's path must not be taken for the training images.
                if split != "train" and not place.is_exact and any(_overlap(place, each) for each in training):
                    some[number] = place._replace(name=None)
        return places

    def share(self) -> None:
        """Read its lists, give its images their splits, and add it to the shared files."""
        found = self._found
        for split, places in self.places.items():
            if len(places) == 1 and places[0].is_lost and split_kind(split) != "test":  # its folder may be renamed
                renamed = folders_by_split(found, folder_of(self.name)).get(split_kind(split), ())
                places[:] = [places[0]._replace(name=each) for each in renamed] or places
            images = self.images_by_split[split] = []
            for place in places:
                if place.name is None:
                    self._report(split, place)
                elif place.name in found.tree.by_name:
                    listed = read_list(found, found.tree.by_name[place.name], split, is_in_config=True)
                    images += listed.images() if listed else ()
                else:
                    images += images_below(found, place.name)
        self._assign_splits()
        found.share(self)

    def inside(self) -> list[str]:
        return [each.name for some in self.places.values() for each in some if each.name is not None]

    def with_places(self, places: Mapping[str, list[str]]) -> "YoloConfig":
        changed = copy(self)
        changed.images_by_split, changed.places = {}, {}
        for split in dict.fromkeys([*self.places, "train", "val", "test"]):
            outside = [each for each in self.places.get(split, ()) if each.outside]
            changed.places[split] = [*outside, *(Place(name, name) for name in places.get(split_kind(split), ()))]
        return changed

    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        """Ultralytics takes the paths of a file without `path` from that file's folder. YOLOv5 needs `path`."""
        folder, values = folder_of(self.name), {}
        for split, places in self.places.items():
            values[split] = [
                each.outside or each.written if each.name is None else relative(each.name, folder)
                for each in places
                if not _is_unused(split, each)
            ]
        has_path = "path" in self.document.nodes and output.is_local
        values["path"] = [f"{output.decoded}/{folder}".rstrip("/")] if has_path else []
        values["download"] = []  # a script that would fetch the whole dataset again
        return [self.document.rewritten(values).encode(errors="replace")]

    def warnings(self, is_kept: IsKept) -> Iterable[str]:
        if self.places.get("val") == [] and not self.images_by_split:
            yield f"{self.name} has no `val`, which Ultralytics needs; give that split a share"
        for split, images in self.images_by_split.items():
            is_list = any(each.name in self._found.tree.by_name for each in self.places[split])  # which warns itself
            if images and not is_list and not any(map(is_kept, images)):
                yield f"the cut leaves no image in the split {split!r}; loosen it, or rank with --per split"

    def _assign_splits(self) -> None:
        """A folder's name gives the split only where this file agrees, or says nothing."""
        found, stated = self._found, dict[str, list[str]]()
        for split, images in self.images_by_split.items():
            for image in images:
                stated.setdefault(image, []).append(split)
        for image, splits in stated.items():
            named = found.split_folders.split_of(folder_of(image))
            if not named or split_kind(named) not in map(split_kind, splits):
                found.splits.setdefault(image, splits[0])

    def _report(self, split: str, place: Place) -> None:
        if place.outside:
            problem = f"lies outside the input, at {place.outside}. It is neither scored nor cut"
        elif not _is_unused(split, place) and not place.is_excluded:
            problem = f"is not at {place.written}. Exports keep that path"
        else:
            return
        self._found.advice.append(f"The split {split!r} of {self.name} {problem}.")


def read_configs(found: Annotations) -> list[YoloConfig]:
    """The YAML files that describe this dataset, the likeliest first.

    Those of a model, of a training run or of another dataset name classes too, and count only if there is no other.
    """
    tree = found.tree
    yamls = (each for folder in tree.folders_with("yaml", "yml") for each in tree.readable_in(folder, "yaml", "yml"))
    documents = parse_each(found, lambda file: YamlMapping(read_text(found, file)), yamls)
    configs = [YoloConfig(found, file.name, each) for file, each in documents if each.nodes.keys() & {"names", "nc"}]

    def places(config: YoloConfig) -> list[Place]:
        return [place for some in config.places.values() for place in some if place.name is not None]

    def doubt(config: YoloConfig) -> tuple[bool, int, bool]:
        is_exact = any(each.is_exact for each in places(config))
        has_usual_name = stem_of(config.name) in ("data", "dataset")
        return not (is_exact or has_usual_name), config.name.count("/"), not has_usual_name

    likely = [each for each in configs if places(each)] or [each for each in configs if each.places or each.class_names]
    return sorted(likely, key=doubt)


def _is_unused(split: str, place: Place) -> bool:
    """Roboflow names a test split whether or not there is one."""
    return split == "test" and place.is_lost and not ABSOLUTE_PATH.match(place.written)


def _overlap(held_out: Place, training: Place) -> bool:
    """Whether the ends of paths into two different datasets have led to the same images."""
    one, other = held_out.name, training.name
    if one is None or other is None or not (one in folders_up(other) or other in folders_up(one)):
        return False
    ours, theirs = (each.written.replace("\\", "/").rstrip("/") for each in (held_out, training))
    return ours.removesuffix(one) != theirs.removesuffix(other)


def _pairs(node: yaml.Node | None) -> list[tuple[yaml.Node, yaml.Node]]:
    return node.value if isinstance(node, yaml.MappingNode) else []
