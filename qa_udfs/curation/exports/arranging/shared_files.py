"""The files that describe many images, as a dataset with new splits needs them."""

from qa_udfs.curation.exports.arranging.coco import split_coco
from qa_udfs.curation.exports.arranging.lists import split_lists
from qa_udfs.curation.exports.arranging.moves import Moves
from qa_udfs.curation.exports.arranging.yolo import split_configs
from qa_udfs.inputs.annotations.coco import CocoAnnotations
from qa_udfs.inputs.annotations.label_files import ImageList
from qa_udfs.inputs.annotations.yolo_config import SplitPlaces
from qa_udfs.inputs.attachments.model import Annotations, SharedFile
from qa_udfs.storage.locations import Location


def split_shared_files(found: Annotations, moves: Moves, output: Location) -> list[SharedFile]:
    cocos = [each for each in found.shared if isinstance(each, CocoAnnotations)]
    configs = [each for each in found.shared if isinstance(each, SplitPlaces)]
    lists = {each.name: each for each in found.shared if isinstance(each, ImageList)}
    files = [each for each in found.shared if not isinstance(each, CocoAnnotations | SplitPlaces | ImageList)]
    files += split_coco(found, cocos, moves)
    files += split_configs(found, configs, lists, moves, output)
    files += split_lists(found, list(lists.values()), moves, output)
    return list({each.name: each for each in files}.values())
