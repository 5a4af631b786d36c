"""COCO: JSON files that each describe many images, beside them or in `annotations/`, and the panoptic task's PNGs."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from qa_udfs.inputs.annotations.coco_file import CocoFile, CocoSummary
from qa_udfs.inputs.annotations.label_files import parse_each
from qa_udfs.inputs.attachments.model import (
    GUESSED_ENCODING,
    PARSE_ERRORS,
    Annotations,
    Fragment,
    IsKept,
    Objects,
    SharedFile,
)
from qa_udfs.inputs.attachments.pairing import path_similarity, spread
from qa_udfs.inputs.attachments.sidecars import name_prefix
from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS, base_of, folder_of, stem_of
from qa_udfs.inputs.folder.tree import TreeFile, folders_up, join
from qa_udfs.inputs.splits import split_of_archive
from qa_udfs.storage.locations import Location
from qa_udfs.text.decoding import best_reading

SHARED_ID = "COCO images that share an id with another, and so are given the objects of both by any loader"
# A folder with more JSON files than this has one for each image, and is judged by a sample.
_MOST_FILES_A_FOLDER, _SAMPLED_FILES = 200, 8
_SAMPLED_NAMES = 200
_TASK = re.compile("instances|captions|keypoints|panoptic|stuff")


@dataclass
class CocoAnnotations(SharedFile):
    name: str
    file: CocoFile
    summary: CocoSummary
    matches: list[str | None]  # the name of each of the summary's images, or None where it is missing

    def located(self) -> Iterator[tuple[str, str]]:
        """The id and the name of each image that is there."""
        return ((id, image) for (id, _), image in zip(self.summary.images, self.matches, strict=True) if image)

    def objects(self) -> Iterator[tuple[str, Objects]]:
        unclear = self.sharing_ids()
        return ((image, self.summary.objects_of(id)) for id, image in self.located() if id not in unclear)

    def sharing_ids(self) -> dict[str, list[str]]:
        """Each id that several images have, with their file names."""
        counts, sharing = Counter(id for id, _ in set(self.summary.images)), defaultdict(list)
        for id, path in dict.fromkeys(each for each in self.summary.images if counts[each[0]] > 1):
            sharing[id].append(path)
        return sharing

    @property
    def ending(self) -> str:
        """What a WebDataset sample calls it."""
        return f"{task[0]}.json" if (task := _TASK.search(base_of(self.name))) else "coco.json"

    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        positions = {position for position, image in enumerate(self.matches) if image and is_kept(image)}
        return self.file.cut(positions, {self.summary.images[position][0] for position in positions})

    def fragments(self, is_kept: IsKept) -> Iterable[Fragment]:
        in_reading_order = sorted(self.located(), key=lambda pair: pair[1])
        kept = {id: image for id, image in in_reading_order if is_kept(image)}
        return (Fragment(kept[id], self.ending, text) for id, text in self.file.by_image(list(kept)))

    def images(self) -> Iterable[str]:
        return filter(None, self.matches)


def find_coco(found: Annotations) -> None:
    read = []
    for file, coco in parse_each(found, partial(_recognise, found), _jsons(found)):
        try:
            read += [annotations] if coco and (annotations := _read(found, file.name, coco)) else []
        except PARSE_ERRORS as error:
            found.report_unparsed(file.name, error)
    single = _for_single_images(read)
    for each in read:
        _report_problems(found, each, is_single=each.name in single)
    if not any(any(each.matches) for each in read):
        return
    for each in read:
        if each.name in single:
            found.attach(found.tree.by_name[each.name], each.images(), "coco.json")
        else:
            found.share(each)
        found.listed.update(found.tree.by_name[image].path for image in each.images())
        _attach_masks(found, each)
        found.object_readers += [each.objects] * each.summary.has_objects
        if each.name not in single and (split := split_of_archive(base_of(each.name))):
            unnamed = (image for image in each.images() if not found.split_folders.split_of(folder_of(image)))
            found.splits |= {image: split for image in unnamed if image not in found.splits}
    names = ", ".join(each.name for each in read[:3]) + (f" and {len(read) - 3:,} more" if len(read) > 3 else "")
    count = sum(each.summary.annotations.total() for each in read)
    found.add_layout("COCO", f"Found a COCO dataset: {count:,} annotations in {names}.")


def _jsons(found: Annotations) -> Iterator[TreeFile]:
    """The JSON files that are not named after an image beside them. A tree without images has none."""
    tree = found.tree
    for folder in tree.folders_with("json") if tree.folders_with(*IMAGE_EXTENSIONS) else ():
        images = {name_prefix(each.name) for each in tree.scan(folder) if each.is_image}
        files = [each for each in found.candidates_in(folder, "json") if name_prefix(each.name) not in images]
        sample = parse_each(found, partial(_recognise, found), spread(files, _SAMPLED_FILES), report=False)
        if len(files) <= _MOST_FILES_A_FOLDER or any(coco for _, coco in sample):
            yield from files


def _recognise(found: Annotations, file: TreeFile) -> CocoFile | None:
    return CocoFile.recognise(partial(found.tree.open, file))


def _for_single_images(read: list[CocoAnnotations]) -> set[str]:
    """The files that each belong to one image, and share its fate. A split that has one image left is not one."""
    single = [each for each in read if len(each.summary.images) == 1]
    in_folder = Counter(folder_of(each.name) for each in single)

    def is_own(each: CocoAnnotations) -> bool:
        is_named_after = name_prefix(each.name) == name_prefix(each.summary.images[0][1].replace("\\", "/"))
        return is_named_after or (in_folder[folder_of(each.name)] > 1 and not split_of_archive(base_of(each.name)))

    return {each.name for each in single if is_own(each)}


def _read(found: Annotations, name: str, file: CocoFile) -> CocoAnnotations | None:
    """It is None for JSON of another kind. Among code pages, the one under which most images are found wins."""

    def read_as(file: CocoFile) -> CocoAnnotations:
        summary = file.summarise(with_objects=found.with_objects)
        paths = [path for _, path in summary.images]
        return CocoAnnotations(name, file, summary, _locate(found, name, paths) if any(paths) else [None] * len(paths))

    try:
        best = read_as(file)
    except UnicodeError:
        readings = []
        for each in file.in_code_pages():
            with suppress(ValueError):  # in the wrong code page, half of a character may be a backslash
                readings.append(read_as(each))
            if readings and all(readings[-1].matches):
                break
        if not readings:
            raise
        best = best_reading(readings, lambda each: -each.matches.count(None))
        found.problems[GUESSED_ENCODING].add(f"{name} as {best.file.encoding}")
    is_empty_split = not best.summary.images and best.summary.class_names
    return best if is_empty_split or any(path for _, path in best.summary.images) else None


def _locate(
    found: Annotations, name: str, paths: list[str], allowed: Callable[[str], bool] = lambda _: True
) -> list[str | None]:
    """The image that each of `paths` means in the file `name`, which does not say what folder they start from."""
    place = name.rpartition(".")[0]

    def candidates(path: str) -> dict[str, str]:
        """Of the images with the path's base name, those that have the most of its folders, with what precedes that."""
        parts, starts = re.split(r"[/\\]+", path), dict[str, str]()
        named = list(filter(allowed, found.images.named(parts[-1])))
        for start in range(len(parts)):
            end = "/".join(["", *parts[start:]])
            if starts := {each: f"/{each}".removesuffix(end)[1:] for each in named if f"/{each}".endswith(end)}:
                return starts
        return {each: folder_of(each) for each in named}

    def closeness(folder: str) -> tuple[int, ...]:
        # A file for each image may lie in the folder that mirrors its image's.
        own = [place, folder_of(name)] if len(paths) == 1 else [place]
        shared, *rest = max(path_similarity(each, folder) for each in own)
        return shared, folder == folder_of(name), *rest

    votes = Counter(start for path in spread(paths, _SAMPLED_NAMES) for start in candidates(path).values())
    popular = (each for each, count in votes.items() if 2 * count >= max(votes.values()))
    home = max(sorted(popular), key=closeness, default="")

    def locate(path: str) -> str | None:
        direct = join(home, path.replace("\\", "/"))
        if direct in found.tree.by_name and direct not in found.claimed and allowed(direct):
            return direct
        # A missing image must not be taken for one of the same name in a folder that is less like the file's.
        starts = candidates(path)
        best = max(sorted(starts), key=lambda each: closeness(starts[each]), default=None)
        if best is None:
            return None
        (shared, _, likeness, *_), (home_shared, _, home_likeness, *_) = closeness(starts[best]), closeness(home)
        is_as_like = likeness >= home_likeness or home in folders_up(starts[best])
        return best if shared >= home_shared and is_as_like else None

    # COCO's own minival files describe images of another split's folder, so only a few chance matches are refused.
    is_chance = closeness(home)[0] < 0 and 2 * votes[home] < min(len(paths), _SAMPLED_NAMES)
    return [locate(path) if path and not is_chance else None for path in paths]


def _attach_masks(found: Annotations, coco: CocoAnnotations) -> None:
    images, tree = dict(coco.located()), found.tree
    if not (masks := coco.summary.masks):
        return
    # The masks lie in a folder that is named after the file, and may have the very names of their images.
    own, photos = join(folder_of(coco.name), stem_of(coco.name)), set(images.values())
    names = _locate(found, coco.name, [path for _, path in masks], lambda name: name not in photos)
    for (id, path), name in zip(masks, names, strict=True):
        if file := tree.by_name.get(join(own, path)) or tree.by_name.get(name or ""):
            found.attach(file, [images[id]] if id in images else [], "panoptic.png")


def _report_problems(found: Annotations, coco: CocoAnnotations, *, is_single: bool) -> None:
    """A file for a single image that is missing is counted when it is attached."""
    summary = coco.summary
    missing = [path for (_, path), image in zip(summary.images, coco.matches, strict=True) if not (image or is_single)]
    missing += [f"the image id {id}" for id in sorted(summary.annotations.keys() - {id for id, _ in summary.images})]
    found.report_missing(missing, coco.name)
    for id, paths in coco.sharing_ids().items():
        found.problems[SHARED_ID].add(f"{' and '.join(paths[:2])} with the id {id} in {coco.name}", len(paths))
