"""What is found in a dataset without Spark, for the fixture `find`."""

from qa_udfs.inputs.annotations.registry import find_annotations
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.inputs.folder.metadata import read_metadata
from qa_udfs.storage.locations import Location
from tests.photos import write_files


class Found:
    def __init__(self, annotations):
        self.annotations, self.layouts, self.splits = annotations, annotations.layouts, annotations.splits
        self.objects = {name: (each.number, sorted(each.classes)) for name, each in annotations.read_objects().items()}
        self.attached = {image: sorted(each.file.name for each in some) for image, some in annotations.attached.items()}
        self.notes = " ".join([*annotations.findings, *annotations.problem_notes()])
        images = [*(each for each in annotations.tree if each.is_image), *annotations.photos]
        self.rows = sorted(each.name for each in images if each.name not in annotations.claimed)

    def cut(self, is_kept=lambda name: "p1" not in name):
        return {each.name: b"".join(each.cut(is_kept, Location("/out"))).decode() for each in self.annotations.shared}


def find_in(folder, files, **options):
    dataset = detect_input(Location.parse(write_files(folder, files)), InputOptions(**options))
    metadata = read_metadata([(each.location, None) for each in dataset.contents.metadata])
    return Found(find_annotations(dataset.contents.tree, metadata, dataset.options))
