"""A task's reader for a resized export. What it gives is what is to be written."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from qa_udfs.curation.exports.fetching import ADDRESS_JSON, ExportRow, Fetcher, Rewritten
from qa_udfs.curation.exports.resizing.fields import Embedded, resize_record
from qa_udfs.curation.exports.resizing.geometry import CannotFollowError, Geometry
from qa_udfs.curation.exports.resizing.pictures import RAW, Role, resize_picture
from qa_udfs.curation.exports.resizing.sidecars import resize_sidecar
from qa_udfs.errors import InputError
from qa_udfs.imaging.formats import sniff_format
from qa_udfs.imaging.status import DEFAULT_LIMITS, Limits, PhotoError
from qa_udfs.inputs.address import Address, Place
from qa_udfs.inputs.attachments.samples import Companion, ImageSample
from qa_udfs.inputs.file_kinds import extension
from qa_udfs.scoring.parent import Child

# An image with a row has been decoded once, under whatever limits the user chose then.
SCORED = replace(DEFAULT_LIMITS, min_side=1, max_megapixels=math.inf, max_megabytes=math.inf)
FOR_FILES = "leave it out with `score --exclude`, or export without --resize"
FOR_COLUMNS = "correct it or remove it from the input, or export without --resize"

# Spark reuses a Python worker between tasks. Without these settings glibc hands each photo's memory back to the system,
# and getting it again takes a third of the time.
_child = Child(MALLOC_MMAP_THRESHOLD_=str(32 * 2**20), MALLOC_TRIM_THRESHOLD_=str(128 * 2**20))


@dataclass(frozen=True)
class Resizing:
    """What the tasks need to know of the export as a whole."""

    short_side: int
    scores: frozenset[str] = frozenset()  # the columns that describe the original, and stay as they are
    roles: Mapping[Place, Role] = field(default_factory=dict)  # of the images that have rows, and belong to others too
    scratch: str | None = None  # the files there are parts of shared files, which are resized already
    keeps_names: bool = False  # whether other files refer to the images by their names
    has_coco: bool = False
    limits: Limits = SCORED

    def limits_beside(self, image: Geometry) -> Limits:
        """The limits for a file that was never scored. It may be as large as its image."""
        most = max(DEFAULT_LIMITS.max_megapixels, math.prod(image.size) / 1e6)
        return replace(self.limits, max_megapixels=most)

    def embedded(self, child: Child, image: Geometry) -> Embedded:
        def resize(data: bytes, name: str) -> bytes:
            call = partial(resize_picture, data, self.short_side, self.limits_beside(image), Role(name, of=image))
            return child.call(call, self.limits.timeout).data or data

        return resize

    def record(self, values: dict[str, Any], image: Geometry, child: Child) -> dict[str, Any]:
        """The fields of a row that change."""
        own = {name: value for name, value in values.items() if name not in self.scores}
        new = resize_record(own, image, self.embedded(child, image))
        return {name: value for name, value in new.items() if value is not own[name] and value != own[name]}


@contextmanager
def following(what: str, advice: str) -> Iterator[None]:
    """Any failure to resize `what` becomes one line that says what to do."""
    try:
        yield
    except PhotoError as error:
        raise InputError(f"cannot resize {what}: {error.reason}; {advice}") from None
    except InputError:
        raise
    except CannotFollowError as error:
        raise InputError(f"{what} cannot follow --resize: {error}; {advice}") from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{what} cannot follow --resize: it is malformed ({error}); {advice}") from error


class ResizingFetcher(Fetcher):
    """Call `image` for a row before `companion` and `record`, which go by what became of it."""

    rewrites = True

    def __init__(self, resizing: Resizing, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._resizing, self._roles = resizing, dict(resizing.roles)
        self._image = Geometry((1, 1), resizing.short_side)

    def sample(self, row: ExportRow) -> ImageSample | None:
        if (sample := super().sample(row)) and sample.is_companion:
            self._roles.setdefault(Address.from_json(row[ADDRESS_JSON]).place, Role(sample.ending))
        return sample

    def image(self, row: ExportRow) -> bytes:
        data, plan = super().image(row), self._resizing
        role = self._roles.get(Address.from_json(row[ADDRESS_JSON]).place) if self._roles else None
        with following(row["path"], "drop it with --where, or export without --resize"):
            picture = self._call(partial(resize_picture, data, plan.short_side, plan.limits, role))
            if picture.data and picture.format == RAW and plan.keeps_names:
                raise CannotFollowError("a camera raw file would become a JPEG, and other files refer to its name")
        self._image = picture.geometry
        self._image.is_guessed = plan.has_coco and self._image.hides_turn
        self._note_guess(row)
        if not picture.data:
            return data
        new = Rewritten(picture.data)
        new.extension = "jpg" if picture.format == RAW else None
        return new

    def companion(self, row: ExportRow, companion: Companion) -> bytes:
        data, plan, image = super().companion(row, companion), self._resizing, self._image
        if plan.scratch and companion.address.location.startswith(f"{plan.scratch}/"):
            return data
        with following(f"{companion.name}, of {row['path']},", FOR_FILES):
            if sniff_format(data):
                new = self._picture(data, companion)
            else:
                new = resize_sidecar(data, extension(f".{companion.ending}"), image, plan.embedded(_child, image))
        self._note_guess(row)
        return data if new is data else Rewritten(new)

    def changed_fields(self, row: ExportRow, record: str) -> dict[str, Any]:
        with following(f"a column of {row['path']}", FOR_COLUMNS):
            changed = self._resizing.record(json.loads(record), self._image, _child)
        self._note_guess(row)
        return changed

    def _picture(self, data: bytes, companion: Companion) -> bytes:
        """One that has a row too may be written for both, so its bytes must not depend on this image."""
        plan, image, role = self._resizing, self._image, self._roles.get(companion.address.place)
        role = role if role and role.has_row else Role(companion.ending, of=image)
        limits = plan.limits if role.has_row else plan.limits_beside(image)
        picture = self._call(partial(resize_picture, data, plan.short_side, limits, role))
        if picture.is_mask and picture.geometry.orientation == 1:
            is_turned = image.mask_transform(picture.geometry.size).orientation > 1
            if is_turned and role.has_row:
                raise CannotFollowError("it has a row of its own, and would have to be turned with its image")
        if picture.data and picture.format == RAW:
            raise CannotFollowError("a camera raw file cannot be written")
        return picture.data or data

    def _call(self, function: Callable[[], Any]) -> Any:
        return _child.call(function, self._resizing.limits.timeout)

    def _note_guess(self, row: ExportRow) -> None:
        if self._image.is_guessed:
            self.guessed.add(row["path"])
