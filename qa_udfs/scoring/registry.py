"""Every feature set, learner, method, detector and per-image column, by name. Nothing heavy is imported here.

Adding a paper is one module in `features/` and one row in each table that it is new to.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import ANALYSIS_SIZE, FULL_SCALE

T = TypeVar("T")

# The explanatory columns, in the order in which `features.measures` gives them.
MEASURES = (
    "sharpness",
    "noise",
    "blockiness",
    "brightness",
    "contrast",
    "colorfulness",
    "clipped_dark",
    "clipped_bright",
)


@dataclass(frozen=True)
class FeatureSet:
    """The function `name` in `qa_udfs.features.<module>`.

    Raise `version` whenever its values change: models and tables made with another are refused.
    """

    name: str
    module: str
    length: int
    version: int = 1
    takes_luma: bool = True  # or else the whole Photo
    has_kernels: bool = True  # or else numba is not loaded for it
    has_network: bool = False
    measured: bool = False  # whether a model on it also writes the columns in MEASURES
    opt_in: bool = False  # whether `all` leaves it out
    files: tuple[str, ...] = ()  # that it runs, by their names in `features.semantic.prepared`
    packed: bool = False  # whether its vectors have a norm of 1, so that a score table keeps a byte for each value

    @property
    def column(self) -> str:
        return f"{self.name}_features"


@dataclass(frozen=True)
class Learner:
    """`fit` and `predict` in `qa_udfs.learners.<module>`. Past `max_rows` it would exhaust the driver."""

    title: str
    module: str
    max_rows: int
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def names_distortions(self) -> bool:
        return self.module == "two_step"


@dataclass(frozen=True)
class Method:
    name: str
    features: FeatureSet
    learner: Learner
    columns: tuple[int, ...] | None = None  # the part of the vector that it learns from
    shipped: bool = True  # whether a model of this name comes trained


class Detector(NamedTuple):
    """A shipped model that states facts about an image, and gives no score.

    `detector` in `qa_udfs.scoring.<name>` makes, of a model's arrays, a function from a Photo to its columns.
    """

    name: str
    columns: Mapping[str, str]  # the role of each, and its Spark SQL type
    summary: str
    size: int = ANALYSIS_SIZE
    has_network: bool = False
    version: int = 1  # of what it computes from the pixels; a model file that was made for another is refused


class PerImageColumn(NamedTuple):
    """A value of the decoded image that needs no model.

    It comes with a model, and is computed whenever that is. Or it stands alone, and a rerun fills it in.
    """

    type: str  # a Spark SQL type
    function: str  # from a Photo to the value, below `qa_udfs`
    feature_sets: tuple[str, ...] = ()  # it comes with the first model on one of these
    asked_by: str = ""  # or else it stands alone, whenever this field of a workload is set
    # A constant that tables record, and that is each value's first byte. A rerun replaces the values of older versions.
    version: str = ""
    row_bytes: int = 0  # about how long a value is, if it is more than a number


_NETWORK: dict[str, Any] = {"takes_luma": False, "has_kernels": False, "has_network": True}
_SEMANTIC: dict[str, Any] = {"takes_luma": False, "has_kernels": False, "files": ("images.onnx",)}

FEATURE_SETS = {
    feature_set.name: feature_set
    for feature_set in (
        FeatureSet("quality", "quality", 1539, **_NETWORK, measured=True),
        FeatureSet("quality_v2", "quality", 1573, **_NETWORK, measured=True),
        FeatureSet("quality_v3", "quality", 1573, **_NETWORK, measured=True),
        FeatureSet("quality_fast", "quality", 1342, **_NETWORK),
        FeatureSet("nrsl", "nrsl", 60),
        FeatureSet("srnss", "srnss", 24, takes_luma=False),
        FeatureSet("sos_rnse", "sos", 96, takes_luma=False),
        FeatureSet("sos_ssim", "sos", 96, takes_luma=False),
        FeatureSet("sos_mse", "sos", 96, takes_luma=False),
        FeatureSet("boss", "boss", 30),
        FeatureSet("nss", "nss", 1654, takes_luma=False),
        FeatureSet("embedding", "embedding", 640, **_NETWORK),
        FeatureSet("semantic", "semantic.images", 768, **_SEMANTIC, opt_in=True, packed=True),
    )
}
SEMANTIC = FEATURE_SETS["semantic"]

# The `quality` features come in three parts: blocks 0-7 of the network, blocks 8-14, and statistics.
QUALITY_PARTS = (384, 1104, 43)
# Each part's share of the distance between two photos. Real faults show best in the deep blocks
# and simulated ones in the early blocks, so the training data chooses.
_QUALITY_MIXES = ((0.25, 0.65, 0.1), (0.5, 0.3, 0.2), (0.75, 0.05, 0.2))

_RIDGE = Learner("kernel ridge", "ridge", 20_000, {"parts": QUALITY_PARTS, "mixes": _QUALITY_MIXES})
_SVR = Learner("SVR", "svr", 20_000)
_FOREST = Learner("random forest", "forest", 50_000)
_DICTIONARY = Learner("sparse dictionary", "dictionary", 50_000)
_MKL = Learner("SimpleMKL", "mkl", 3_000)
_TWO_STEP_MKL = Learner("two-step SimpleMKL", "two_step", _MKL.max_rows, {"machine": "mkl"})
_TWO_STEP_SVM = Learner("two-step SVM", "two_step", _SVR.max_rows, {"machine": "svr"})

SIMILARITIES = ("ssim", "rnse", "mse")  # SOS has a feature set for each

_SOS_MD = tuple(column for column in range(96) if column % 12 < 2)
_SOS_H = tuple(column for column in range(96) if column % 12 >= 2)

METHODS = {
    name: Method(name, FEATURE_SETS[features], learner, columns)
    for name, features, learner, columns in (
        ("quality", "quality", _RIDGE, tuple(range(1539 - len(MEASURES)))),
        ("nrsl", "nrsl", _SVR, None),
        ("srnss", "srnss", _DICTIONARY, None),
        ("sos_h_rnse", "sos_rnse", _SVR, _SOS_H),
        ("sos_h_ssim", "sos_ssim", _SVR, _SOS_H),
        ("sos_h_mse", "sos_mse", _SVR, _SOS_H),
        ("sos_md_rnse", "sos_rnse", _SVR, _SOS_MD),
        ("sos_md_ssim", "sos_ssim", _SVR, _SOS_MD),
        ("boss", "boss", _FOREST, None),
        ("nss_gs", "nss", _MKL, None),
        ("nss_ts", "nss", _TWO_STEP_MKL, None),
        ("nss_gs_svm", "nss", _SVR, None),
        ("nss_ts_svm", "nss", _TWO_STEP_SVM, None),
    )
}


def _unpadded_method(name: str, parts: tuple[int, ...], *, shipped: bool) -> Method:
    """It learns from `parts`. The values after them give the picture's shape, JPEG quality and size."""
    learner = replace(_RIDGE, options={**_RIDGE.options, "parts": parts})
    return Method(name, FEATURE_SETS[name], learner, tuple(range(sum(parts))), shipped)


# The second and third editions of the shipped `quality` are models of these methods.
METHODS |= {name: _unpadded_method(name, (384, 1104, 82), shipped=False) for name in ("quality_v2", "quality_v3")}
METHODS["quality_fast"] = _unpadded_method("quality_fast", (384, 912, 44), shipped=True)

# The parts that NRSL's Table I and BOSS's Table VII test alone. Both vectors repeat their layout at each scale.
METHODS |= {
    name: replace(
        METHODS[whole],
        name=name,
        columns=tuple(column for column in range(FEATURE_SETS[whole].length) if column % period in part),
        shipped=False,
    )
    for name, whole, period, part in (
        ("nrsl_s", "nrsl", 20, range(10)),
        ("nrsl_l", "nrsl", 20, range(10, 20)),
        ("boss_first_order", "boss", 6, range(2)),
        ("boss_second_order", "boss", 6, range(2, 4)),
        ("boss_bi_order", "boss", 6, range(4)),
        ("boss_nonlocal", "boss", 6, range(4, 6)),
    )
}

# It learns classes, where METHODS learn ratings, so `all` does not include it.
CLASSIFIER = Method(
    "classifier", FEATURE_SETS["embedding"], Learner("calibrated kernel ridge", "classifier", 50_000), shipped=False
)
# The same method for each feature set that it can learn from.
CLASSIFIERS = {each.name: replace(CLASSIFIER, features=each) for each in (SEMANTIC, CLASSIFIER.features)}
TRAINABLE = {**METHODS, CLASSIFIER.name: CLASSIFIER}

# The columns that flag an image, and the value from which they do.
FLAGS, FLAGGED = ("overlay", "collage"), 0.5

DETECTORS = {
    detector.name: detector
    for detector in (
        Detector(
            "overlay",
            dict.fromkeys(FLAGS, "double"),
            f"the probability of a watermark, logo or caption, and of a collage; cut at {FLAGGED}",
            has_network=True,
        ),
        Detector("resolution", {"effective_side": "int"}, "the short side that real detail fills", FULL_SCALE),
    )
}
DETECTED = tuple(role for detector in DETECTORS.values() for role in detector.columns)
# What models state besides a score, and its Spark SQL type. A column records its role, since its name may differ.
MODEL_ROLES = {"kind": "string", "fault": "string"}
MODEL_ROLES |= {role: type for detector in DETECTORS.values() for role, type in detector.columns.items()}

SIGNATURE = "signature"
_UNPADDED = ("quality_v2", "quality_v3", "quality_fast")
PER_IMAGE_COLUMNS = {
    "border": PerImageColumn("double", "features.border:border_share", _UNPADDED),
    "jpeg_quality": PerImageColumn("int", "imaging.jpeg_quality:photo_jpeg_quality", _UNPADDED),
    SIGNATURE: PerImageColumn(
        "binary",
        "features.signature:signature",
        asked_by="signature",
        version="features.pictures:SIGNATURE_VERSION",
        row_bytes=600,
    ),
}

DEFAULT_MODEL = "quality"
# Below this score, most images are too poor to train on. It holds for these models, on everyday photos.
USUAL_CUTS = {"quality": 45, "quality_fast": 45}
SHIPPED_SCORERS = [name for name, method in METHODS.items() if method.shipped]
# Each shipped model's newest edition, which is NAME.npz. Earlier ones stay for ever, as NAME@EDITION.npz.
SHIPPED = dict.fromkeys([*SHIPPED_SCORERS, *DETECTORS], 1) | {"quality": 3}


def split_names(names: str | Iterable[str], everything: Iterable[str]) -> list[str]:
    """A list or a comma-separated string as distinct names, with `all` spelled out."""
    given = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    return list(dict.fromkeys(each for name in given if name for each in (everything if name == "all" else [name])))


def feature_sets(names: str | Iterable[str]) -> list[FeatureSet]:
    usual = [name for name, each in FEATURE_SETS.items() if not each.opt_in]
    return _look_up(split_names(names, usual), FEATURE_SETS, "feature set")


def methods(names: str | Iterable[str]) -> list[Method]:
    return _look_up(split_names(names, METHODS), TRAINABLE, "method")


def only(found: list[T], what: str) -> T:
    if len(found) != 1:
        raise InputError(f"name one {what}, not {len(found)}")
    return found[0]


def _look_up(wanted: list[str], table: Mapping[str, T], what: str) -> list[T]:
    for name in wanted or [""]:
        if name not in table:
            raise InputError(f"unknown {what} {name!r}; choose from {', '.join(table)}")
    return [table[name] for name in wanted]
