"""Stop an export that would lack annotations which `score` read. No Spark."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from qa_udfs.errors import InputError
from qa_udfs.inputs.attachments.model import Annotations


def refuse_lost_annotations(found: Annotations, reading: Mapping[str, Any], with_objects: Iterable[str]) -> None:
    """`reading` is from the table's record, and `with_objects` are the images to export that had objects then."""
    shared = {each.name for each in found.shared}
    for name in reading.get("shared_files", ()):
        if name not in shared:
            gone = "it no longer describes these images" if name in found.tree.by_name else "it is gone"
            refuse(name, found.unparsed.get(name, gone))
    for layout in reading.get("layouts", ()):
        if layout not in found.layouts:
            _refuse_with_cause(found, f"the dataset's annotations ({layout})", found.unparsed)
    unlisted = [image for image in with_objects if found.tree.by_name[image].path not in found.listed]
    described = found.read_objects() if unlisted else {}
    for image in sorted(each for each in unlisted if each not in described):
        own = (each.file.name for each in found.attached.get(image, ()))
        _refuse_with_cause(found, f"the labels of {image}", [*own, *found.unparsed])


def refuse(what: str, reason: object) -> NoReturn:
    raise InputError(
        f"`score` read {what}, and this export cannot: {reason}. Nothing was replaced. Restore the file, or run `score`"
        " again to go on without it, with --moved if the dataset has moved"
    )


def _refuse_with_cause(found: Annotations, what: str, suspects: Iterable[str]) -> NoReturn:
    causes = (f"{name}: {found.unparsed[name]}" for name in suspects if name in found.unparsed)
    refuse(what, next(causes, "they are gone"))
