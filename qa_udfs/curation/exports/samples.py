"""Walk a task's rows as samples, so that every row's image is written once, and is counted."""

from collections.abc import Iterator

from qa_udfs.curation.exports.fetching import ExportRow, Fetcher, address_of
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.samples import ImageSample
from qa_udfs.storage.locations import absolute
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import Scores


class SampleWalk:
    """A row may be a mask of another image. It is written as that image's sidecar, or else on its own.

    Version 0.1 gave rows to the masks in a folder unasked. Those are `left_out` when their image is not kept.
    """

    def __init__(self, fetcher: Fetcher, scored_folder: str | None, *, with_views: bool) -> None:
        """`with_views` says that the writer takes a sample's other photos along too."""
        self._fetcher, self._scored_folder, self._with_views = fetcher, scored_folder, with_views
        self.carried = 0  # rows whose image was written as part of another row's sample
        self.left_out = 0

    def samples(self, rows: Iterator[ExportRow]) -> Iterator[tuple[ExportRow, ImageSample | None]]:
        written, masks = set[tuple[str, int | None]](), []
        for row in rows:
            sample = self._fetcher.sample(row)
            views = sample.views if sample and self._with_views else []
            if sample and sample.is_companion:
                masks.append((row, sample))
            elif views and _place(address_of(row)) in written:
                self.carried += 1
            else:
                yield row, sample
                written.update(_place(each.address) for each in (*views, *(sample.companions if sample else ())))
                written.update([_place(address_of(row))] if views else [])
        for row, sample in masks:
            if _place(address_of(row)) in written:
                self.carried += 1
            elif self._scored_folder not in (None, row["path"]):
                self.left_out += 1
            else:
                yield row, sample


def folder_of(scores: Scores) -> str | None:
    """The INPUT that was scored, unless that was a list or a table."""
    return None if "image_col" in table_record(scores.rows.schema) else scores.origin


def left_out_warnings(count: int) -> list[str]:
    if not count:
        return []
    return [f"{count:,} rows that pass the cut are masks of images that do not, and were left out with those"]


def _place(at: Address) -> tuple[str, int | None]:
    return absolute(at.location), at.offset
