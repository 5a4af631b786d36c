"""Point YOLO's YAML files at the new splits: at folders where each holds one split, and otherwise at lists."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from qa_udfs.curation.exports.arranging.lists import Naming, relisted
from qa_udfs.curation.exports.arranging.moves import Moves
from qa_udfs.inputs.annotations.label_files import ImageList
from qa_udfs.inputs.annotations.yolo_config import SplitPlaces
from qa_udfs.inputs.annotations.yolo_splits import images_below, images_folder, ultralytics_line
from qa_udfs.inputs.attachments.model import Annotations, SharedFile
from qa_udfs.inputs.file_kinds import folder_of
from qa_udfs.inputs.folder.tree import folders_up, join
from qa_udfs.inputs.splits import split_kind, split_prefix
from qa_udfs.storage.locations import Location


def split_configs(
    found: Annotations, configs: list[SplitPlaces], lists: dict[str, ImageList], moves: Moves, output: Location
) -> Iterator[SharedFile]:
    """The `configs`, and the lists that they name. Those are taken out of `lists`."""
    every_list = dict(lists)
    members = [_images_of(found, each, every_list) for each in configs]
    # An image that lies with labelled ones was given a split too, even if no YAML file led to it.
    labelled = {folder_of(image) for image, some in found.attached.items() if any(e.ending == "txt" for e in some)}
    for image in moves.splits if configs else ():
        if folder_of(image) in labelled and not any(image in each for each in members):
            members[0][image] = image
    for number, (config, images) in enumerate(zip(configs, members, strict=True)):
        names = {image: moves.of_file(name, image) for image, name in images.items() if image in moves.splits}
        own = [every_list[each] for each in dict.fromkeys(config.inside()) if each in every_list]
        if not own and (folders := _folders(names, moves)):
            yield config.with_places(folders)
            continue
        # New lists are named like the file's own, or else after the file if others might have their names.
        start = (
            config.name.rpartition(".")[0] + "_" if number or every_list else config.name[: config.name.rfind("/") + 1]
        )
        naming = Naming.of(own[0].name) if own else Naming(start)
        line_for = partial(_line, {moves.of_image(image): name for image, name in names.items()}, output)
        written = relisted(own, moves, output, naming, line_for, sorted(names))
        places = defaultdict[str, list[str]](list)
        for each in written:
            places[split_kind(each.split or "train")] += [each.name] * bool(each.lines)
            lists.pop(each.name, None)
        yield from (*written, config.with_places(places))


def _line(seen_as: dict[str, str], output: Location, image: str, listed_in: str) -> str:
    return ultralytics_line(seen_as[image], folder_of(listed_in), output)


def _images_of(found: Annotations, config: SplitPlaces, lists: dict[str, ImageList]) -> dict[str, str]:
    """Each image that the file leads to, with the name that it has there. That may pass through a symbolic link."""
    images: dict[str, str] = {}
    for place in config.inside():
        if place in lists:
            images |= {image: image for image in lists[place].images()}
        else:
            real = found.tree.real(place)
            images |= {image: join(place, image[len(real) :].lstrip("/")) for image in images_below(found, place)}
    return images


def _folders(names: dict[str, str], moves: Moves) -> dict[str, list[str]]:
    """By the kind of split, the folders with its images, which have these new `names`. Empty if any has others too."""
    kinds, tops = defaultdict(set), defaultdict(set)
    for folder, split in {(folder_of(name), moves.splits[image]) for image, name in names.items()}:
        for above in folders_up(folder):
            kinds[above].add(split_kind(split))
        tops[split_kind(split)].add(max(split_prefix(folder).rstrip("/"), images_folder(folder), key=len))
    if any(len(kinds[top]) > 1 for some in tops.values() for top in some):
        return {}
    return {kind: sorted(t for t in some if some.isdisjoint([*folders_up(t)][1:])) for kind, some in tops.items()}
