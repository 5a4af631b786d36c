"""The registry of columns that are computed from a decoded image, without a model. Nothing heavy is imported here."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from qa_udfs.scoring.workload import Workload

SIGNATURE = "signature"


class PerImageColumn(NamedTuple):
    """A column comes with a model, and is computed whenever that is. Or it stands alone, and a rerun fills it in."""

    type: str  # a Spark SQL type
    function: str  # from a Photo to the value, below `qa_udfs`
    feature_sets: tuple[str, ...] = ()  # it comes with the first model on one of these
    stands_alone: Callable[["Workload"], bool] | None = None  # or else whenever this holds
    # A constant that tables record, and that is each value's first byte. A rerun replaces the values of older versions.
    version: str = ""

    @property
    def current_version(self) -> int | None:
        return resolve_name(f"qa_udfs.{self.version}") if self.version else None


PER_IMAGE_COLUMNS = {
    "border": PerImageColumn("double", "features.border:border_share", ("quality_v2", "quality_fast")),
    "jpeg_quality": PerImageColumn("int", "imaging.jpeg_quality:photo_jpeg_quality", ("quality_v2", "quality_fast")),
    SIGNATURE: PerImageColumn(
        "binary",
        "features.signature:signature",
        stands_alone=lambda workload: workload.signature,
        version="features.signature:SIGNATURE_VERSION",
    ),
}
