"""YOLO's `data.yaml`, which gives the class names and says where each split lies."""

from collections.abc import Iterable
from dataclasses import dataclass

import yaml

from qa_udfs.inputs.attachments.model import IsKept, SharedFile
from qa_udfs.inputs.file_kinds import folder_of
from qa_udfs.inputs.folder.tree import relative
from qa_udfs.storage.locations import Location

SPLIT_KEYS = ("train", "val", "valid", "validation", "test", "minival")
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
        nodes = dict(self.nodes)
        for key, texts in values.items():
            items = [yaml.ScalarNode(_TEXT, text) for text in texts]
            nodes[key] = items[0] if len(items) == 1 else yaml.SequenceNode("tag:yaml.org,2002:seq", items)
        pairs = [(yaml.ScalarNode(_TEXT, key), node) for key, node in nodes.items() if values.get(key) != []]
        return yaml.serialize(yaml.MappingNode("tag:yaml.org,2002:map", pairs), allow_unicode=True, width=2**30)


@dataclass
class YoloConfig(SharedFile):
    name: str
    document: YamlMapping
    places: dict[str, list[str]]  # by split, the names of its folders and lists
    folder_images: dict[str, list[str]]  # by split, the images in its folders

    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        """Ultralytics takes the paths of a file without `path` from that file's folder. YOLOv5 needs `path`."""
        folder = folder_of(self.name)
        values = {split: [relative(each, folder) for each in names] for split, names in self.places.items()}
        has_path = "path" in self.document.nodes and output.is_local
        values["path"] = [f"{output.decoded}/{folder}".rstrip("/")] if has_path else []
        values["download"] = []  # a script that would fetch the whole dataset again
        return [self.document.rewritten(values).encode(errors="replace")]

    def warnings(self, is_kept: IsKept) -> Iterable[str]:
        for split, images in self.folder_images.items():
            if images and not any(map(is_kept, images)):
                yield f"the cut leaves no image in the split {split!r}; loosen it, or rank with --per split"


def _pairs(node: yaml.Node | None) -> list[tuple[yaml.Node, yaml.Node]]:
    return node.value if isinstance(node, yaml.MappingNode) else []
