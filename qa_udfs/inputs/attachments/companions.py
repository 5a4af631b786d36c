"""Files that the user says belong to an image: those in a `--companions` folder, and those that metadata names."""

import re
from collections.abc import Iterator

import pyarrow as pa

from qa_udfs.errors import InputError
from qa_udfs.inputs.attachments.masks import OVERRULE
from qa_udfs.inputs.attachments.model import Annotations, Attachment
from qa_udfs.inputs.attachments.pairing import spread
from qa_udfs.inputs.columnar.schemas import is_list
from qa_udfs.inputs.file_kinds import FILE_NAME_PATTERN, METADATA_NAMES, base_of, extension, folder_of
from qa_udfs.inputs.folder.tree import ABSOLUTE_PATH, FileTree, folders_up, join
from qa_udfs.storage.locations import decoded

MISSING = "Files that the metadata names, and that are not there"
_SAMPLED_VALUES = 50


def find_companion_folders(found: Annotations) -> None:
    folders = {each: wanted for wanted in found.companion_folders for each in _folders_in(found.tree, wanted)}
    for folder, wanted in folders.items():
        matches = found.images.pair(found.files_in(folder), endings=True, within=lambda each: each not in folders)
        for file, (images, ending) in matches.items():
            found.attach(file, images, member_ending(f"{base_of(wanted.rstrip('/'))} {ending}", file.name))
    if folders:
        places = ", ".join(found.companion_folders)
        found.add_layout("companions", f"The {len(found.claimed):,} companions in {places} follow their images.")


def find_named_files(found: Annotations) -> None:
    """An image that the metadata names in another image's row gets no row, unless it has a row there too."""
    metadata, tree = found.metadata, found.tree
    columns = {name: values for name, values in _texts(metadata.columns) if any(values)}
    if not columns:
        return
    names = {each.path: each.name for each in tree.by_name.values()}
    for archive in (each for each in tree.by_name.values() if each.member):  # metadata beside it names what is inside
        names.setdefault(f"{tree.root}/{archive.name}", archive.name)
    images = [names.get(path) for path in metadata.paths]
    folders = [folder_of(names.get(path, "")) for path in metadata.files]
    described, used = set(images), []
    for column, values in columns.items():
        rows = [(image, at, value) for image, at, some in zip(images, folders, values, strict=True) for value in some]
        if not any(
            _resolve(tree, value, at) not in (None, image) for image, at, value in spread(rows, _SAMPLED_VALUES)
        ):
            continue
        used.append(column)
        for image, folder, value in rows:
            if (name := _resolve(tree, value, folder)) is None:
                found.problems[MISSING].add(value)
            elif image:
                file = tree.by_name[name]
                found.attached[image].append(Attachment(file, member_ending(column, name), value))
                if name not in described and (found.guess or not file.is_image):
                    found.claimed[name] = file
    if used:
        rowless = f" Images among them get no rows; {OVERRULE}." * found.guess
        found.add_layout(
            "pairs", f"The files that the metadata names in {', '.join(used)} follow their images.{rowless}"
        )


def member_ending(label: str, name: str) -> str:
    """The ending in a WebDataset sample for the file `name`, which comes from a folder or a column called `label`."""
    words = re.findall(r"[^\W_]+", label.lower().removesuffix("_file_name"))
    return f"{'_'.join(words) or 'companion'}.{extension(name) or 'bin'}"


def _folders_in(tree: FileTree, wanted: str) -> list[str]:
    """The folders in and below `wanted`. If the top of the tree has none of that name, each split may have one."""
    name = join("", decoded(wanted).removeprefix(f"{decoded(tree.root)}/").replace("\\", "/"))
    for pattern in (re.escape(name), f".*/{re.escape(name)}") if name else ():
        if folders := [each for each in tree.extensions if any(re.fullmatch(pattern, up) for up in folders_up(each))]:
            return sorted(folders)
    raise InputError(f"--companions: {tree.root} has no folder {wanted!r} with files in it")


def _texts(table: pa.Table) -> Iterator[tuple[str, list[list[str]]]]:
    """For each column of text, the values in each row that look like the names of files."""
    for field, column in zip(table.schema, table.columns, strict=True):
        if (field.type.value_type if is_list(field.type) else field.type) == pa.string():
            rows = (value if isinstance(value, list) else [value] for value in column.to_pylist())
            yield field.name, [[each for each in row if each and re.match(FILE_NAME_PATTERN, each)] for row in rows]


def _resolve(tree: FileTree, value: str, folder: str) -> str | None:
    """A relative path must be there in full, or a missing `masks/0.png` would be taken for the image `0.png`."""
    name = tree.resolve(value, folder, whole=not ABSOLUTE_PATH.match(value))
    return tree.real(name) if name and base_of(name) not in METADATA_NAMES else None
