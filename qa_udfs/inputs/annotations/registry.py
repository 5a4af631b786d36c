"""The registry of annotation formats."""

from qa_udfs.inputs.annotations.coco import find_coco
from qa_udfs.inputs.annotations.voc import find_voc
from qa_udfs.inputs.annotations.yolo import find_yolo
from qa_udfs.inputs.attachments.companions import find_companion_folders, find_named_files
from qa_udfs.inputs.attachments.masks import find_masks
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.folder.metadata import Metadata
from qa_udfs.inputs.folder.tree import FileTree

# In this order: what the user says comes before any guess, and masks are set aside before labels look for images.
ANNOTATION_FORMATS = [find_companion_folders, find_named_files, find_coco, find_masks, find_yolo, find_voc]


def find_annotations(
    tree: FileTree, metadata: Metadata, options: InputOptions, *, with_objects: bool = True
) -> Annotations:
    found = Annotations(tree, metadata, options, with_objects=with_objects)
    for find in ANNOTATION_FORMATS:
        find(found)
    return found
