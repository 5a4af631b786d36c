"""Notice annotations that lie outside INPUT, as they do when INPUT is only a dataset's folder of images."""

import re
from contextlib import suppress

from qa_udfs.inputs.attachments.words import is_image_folder_name
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.storage import files

_ANNOTATIONS = re.compile("(?i)labels|annotations|masks|segmentationclass")


def annotations_beside(folder: str) -> str | None:
    """A sentence that names a folder of annotations beside `folder`, if that is called like `images/train`."""
    with suppress(OSError, ValueError):  # the user's credentials may open nothing above INPUT
        for _ in range(2):
            folder, _, name = folder.rpartition("/")
            if not (is_image_folder_name(name) or split_of_folder(name)) or folder.endswith(("/", ":")):
                break
            for each, is_folder in sorted(files.children(folder).items()):
                if is_folder and _ANNOTATIONS.fullmatch(each):
                    return f"{folder}/{each} is not part of the input; score {folder} to have exports include it"
    return None
