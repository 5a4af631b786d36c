"""The `data.yaml` that an export gives a YOLO dataset that has none."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from qa_udfs.inputs.annotations.label_files import ImageList
from qa_udfs.inputs.annotations.yolo_config import ClassNames, SplitPlaces, YamlMapping
from qa_udfs.inputs.annotations.yolo_splits import images_below, split_folder, ultralytics_line
from qa_udfs.inputs.attachments.model import Annotations, IsKept
from qa_udfs.inputs.file_kinds import folder_of
from qa_udfs.inputs.folder.tree import ABSOLUTE_PATH
from qa_udfs.inputs.splits import split_kind
from qa_udfs.storage.locations import Location

_CONFIG = "data.yaml"
_MOST_CLASSES = 100_000


@dataclass
class _NewConfig(SplitPlaces):
    places: dict[str, list[str]]  # by split, its folders or lists
    names: ClassNames
    highest_class: Callable[[], int]
    name: str = _CONFIG

    def inside(self) -> list[str]:
        return [place for some in self.places.values() for place in some]

    def with_places(self, places: Mapping[str, list[str]]) -> "_NewConfig":
        return replace(self, places={split: some for split, some in places.items() if some})

    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        count = len(self.names) or min(self.highest_class() + 1, _MOST_CLASSES)
        names = [self.names.get(str(number), str(number)) for number in range(count)]
        document = YamlMapping(f"nc: {count}\nnames: {json.dumps(names, ensure_ascii=False)}")
        train, val, test = ([place or "." for place in self.places.get(each, ())] for each in ("train", "val", "test"))
        splits = {"train": train or val or test, "val": val or train or test, "test": test}
        return [document.rewritten(splits).encode(errors="replace")]

    def warnings(self, is_kept: IsKept) -> Iterable[str]:
        if not self.places.keys() >= {"train", "val"}:
            yield (
                f"Ultralytics needs both `train` and `val`, and the dataset lacks one, so the new {self.name} names the"
                " same images for both; give `val` others before you trust its figures"
            )


def share_new_config(
    found: Annotations,
    labelled: list[str],
    lists: dict[str, list[ImageList]],
    class_lists: dict[str, ClassNames],
    highest_class: Callable[[], int],
) -> list[list[str]]:
    """Add the file, unless the `class_lists` disagree. Returns the images of each folder that it names."""
    longest = max(class_lists, key=lambda name: len(class_lists[name]), default="")
    for name, names in class_lists.items():
        if not names.items() <= class_lists[longest].items():
            found.advice.append(
                f"The lists {longest} and {name} give the classes in different orders, so an export gets no {_CONFIG}."
                " If one is out of date, leave it out with --exclude."
            )
            return []
    folders = defaultdict(set)
    for folder in set(map(folder_of, labelled)) if not lists else ():
        folders[split_kind(found.split_folders.split_of(folder) or "train")].add(split_folder(found, folder))
    places = {split: [_for_ultralytics(found, each) for each in some] for split, some in lists.items()}
    places |= {split: sorted(some) for split, some in folders.items()}
    found.share(_NewConfig(places, class_lists.get(longest, {}), highest_class))
    return [images_below(found, place) for some in folders.values() for place in some]


def _for_ultralytics(found: Annotations, listed: ImageList) -> str:
    """The list's name, or that of a second one if Ultralytics would look for its images in the current folder."""
    if all(line.startswith("./") or ABSOLUTE_PATH.match(line) for line, images in listed.lines if images):
        return listed.name
    name = f"{listed.name.rpartition('.')[0]}.ultralytics.txt"

    def respell(_line: str, image: str, output: Location) -> str:
        return ultralytics_line(image, folder_of(name), output)

    found.share(replace(listed, name=name, respell=respell))
    return name
