"""Labels and their photos' features, gathered on the driver. Only vectors leave the executors."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from qa_udfs.commands.label_sample import with_missing_vectors
from qa_udfs.commands.labelled_vectors import (
    NAMED,
    Collected,
    classifier_features,
    collect_vectors,
    marked_as_named,
    stored_size,
    with_keys,
)
from qa_udfs.console import say
from qa_udfs.errors import InputError, LabelError, ModelError
from qa_udfs.evaluation.labelled_set import Need, RatedSet
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.labels.matching import PhotoIndex, match, stem
from qa_udfs.labels.reader import Label, LabelOptions, examples, read_labels
from qa_udfs.labels.scale import Scale
from qa_udfs.learners.samples import PRISTINE
from qa_udfs.scoring.registry import CLASSIFIER, CLASSIFIERS, SEMANTIC, FeatureSet, Method
from qa_udfs.sources.source import KEY, REPEAT, USER_COLUMNS, Source, open_source, read_input_table
from qa_udfs.spark import compat
from qa_udfs.spark.session import spark_session
from qa_udfs.storage.locations import Location
from qa_udfs.storage.user_files import Origin
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.origin import origins_of
from qa_udfs.tables.scores import Scores
from qa_udfs.text.decoding import best_reading, is_code_page


@dataclass(frozen=True)
class Options:
    """What `train` and `evaluate` share."""

    input: str
    labels: str  # the label file
    overwrite: bool = False
    reading: InputOptions = field(default_factory=InputOptions)
    labelling: LabelOptions = field(default_factory=LabelOptions)
    limits: Limits = DEFAULT_LIMITS
    size: int | None = None
    sample: int | None = None
    seed: int = 0
    references: str | None = None
    features: str | None = None  # what a classifier learns from, if the user has chosen

    def for_classes(self) -> "Options":
        return replace(self, labelling=replace(self.labelling, classes=True))

    def refuse_features(self) -> None:
        if self.features:
            raise InputError(
                "--features is for training the method classifier; other methods and models have their own"
            )


class LabelledInput:
    """An INPUT and its label file, checked as far as they can be before Spark starts."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._readings = read_labels(options.labels, options.labelling)
        self._dataset = detect_input(Location.parse(options.input), options.reading)
        self._references = None
        if options.references:
            self._references = detect_input(Location.parse(options.references), InputOptions("folder"))
        self.format = self._dataset.format
        labels = self._readings[0]
        self.has_scenes = any(label.reference for label in labels.rows)
        self.has_distortions = any(label.distortion for label in labels.rows)
        self._table: DataFrame | None = None
        self.schema: StructType | None = None  # the input's, once it has been opened as a table
        self.origins: list[Origin] = []  # what a table of ours was read from, once it has been opened
        direction = "higher" if labels.higher_is_better else "lower"
        meaning = "" if options.labelling.classes else f"; {direction} is better ({labels.direction_from})"
        say(f"{options.labels}: {len(labels.rows):,} labels{meaning}.")
        if labels.unrated:
            lacking = "class" if options.labelling.classes else "rating"
            say(f"{len(labels.unrated):,} rows lack a name or a {lacking}: {examples(labels.unrated)}.")

    def check(self, method: Method, *, share: float = 1, already: int = 0) -> None:
        """Refuse at once what `method` cannot learn from."""
        labels, learner = self._readings[0].rows, method.learner
        if min(len(labels), self._options.sample or len(labels)) * share + already > learner.max_rows:
            raise ModelError(
                f"{method.name} ({learner.title}) trains on at most {learner.max_rows:,} rows, and there are"
                f" {len(labels):,} labels; subsample with --sample {max(learner.max_rows - already, 0)}"
            )
        if learner.names_distortions and not self.has_distortions:
            raise ModelError(f"{method.name} needs a `distortion` column in the label file")

    def classifier(self, spark: SparkSession) -> Method:
        """The classifier on the feature set that the user has chosen, or else on the one that suits the input."""
        if self._options.features:
            return CLASSIFIERS[self._options.features]
        if self.format == "folder" or SEMANTIC.column not in (table := self._read_table(spark)).columns:
            return CLASSIFIER
        return CLASSIFIERS[classifier_features(Scores(with_keys(table), self._dataset.location)).name]

    def has_features(self, spark: SparkSession, features: FeatureSet) -> bool:
        """Whether the input holds `features`, or photos to compute them from."""
        if self.format == "folder":
            return True
        table = self._read_table(spark)
        has_vectors = any(name.endswith("_features") for name in table.columns)
        # A score table says where its photos are. A features table is meant to be used without them.
        leads_to_photos = SOURCE in table.columns and table_record(table.schema).get("kind") != "features"
        has_photos = leads_to_photos or not has_vectors or "binary" in table.schema.simpleString()
        return features.column in table.columns or has_photos

    def gather(
        self,
        spark: SparkSession,
        features: Sequence[FeatureSet],
        sized: Sequence[Need] = (),
        *,
        scale: Scale | None = None,
        usual: Scale | None = None,
    ) -> RatedSet:
        """The vectors of `features` at the chosen size, and of each of `sized` at its own.

        Ratings are on `scale` if it is given, on `usual` if they fit it, and else on one found from them.
        """
        rows, (_, sha256, vectors, _), size = self.collect(spark, features, sized)
        ratings, rated = np.array([row.rating for row in rows]), len(rows)
        higher_is_better = self._readings[0].higher_is_better
        scale = scale or Scale.of(ratings, higher_is_better, usual)
        if self._references:
            with ExitStack() as cleanup:
                references = open_source(spark, self._references, cleanup=cleanup)
                photos = max(self._references.loose_image_count, 1)
                more = collect_vectors(references, list(vectors), photos=photos, limits=self._options.limits)
            best = max(row.rating for row in rows) if higher_is_better else 0.0
            rows += [Label(path, best, path, PRISTINE) for path, _ in more.keys]
            sha256 += more.sha256
            vectors = {need: np.vstack([vectors[need], more.vectors[need]]) for need in vectors}
        return RatedSet(vectors, rows, sha256, size, rated, scale)

    def collect(
        self, spark: SparkSession, features: Sequence[FeatureSet], sized: Sequence[Need], *, signature: bool = False
    ) -> tuple[list[Label], Collected, int]:
        """The labels that have a usable photo, what was found of those photos, and the chosen analysis size."""
        with ExitStack() as cleanup:
            source, table_size = self._open(spark, [*features, *(each for each, _ in sized)], cleanup)
            size = self._options.size or table_size or ANALYSIS_SIZE
            needs = list(dict.fromkeys([*((each, size) for each in features), *sized]))
            if table_size and (other := [*{needed for _, needed in needs} - {table_size}]):
                raise InputError(f"the features table was made at size {table_size}, not {other[0]}; give the photos")
            by_key = self._match(source.frame)
            paths, repeats = zip(*by_key, strict=True)
            wanted = compat.from_arrow(spark, pa.table({"path": paths, REPEAT: pa.array(repeats, pa.int32())}))
            frame = source.frame.join(F.broadcast(wanted), KEY, "semi")
            if table_size and (SEMANTIC, table_size) in needs:
                frame = cleanup.enter_context(with_missing_vectors(Scores(frame, self._dataset.location), SEMANTIC))
            source = replace(source, frame=frame)
            found = collect_vectors(source, needs, photos=len(by_key), limits=self._options.limits, signature=signature)
        return [by_key[key] for key in found.keys], found, size

    def _open(self, spark: SparkSession, features: list[FeatureSet], cleanup: ExitStack) -> tuple[Source, int | None]:
        """The rows, and the analysis size if they are already vectors."""
        if missing := [each.name for each in features if not self.has_features(spark, each)]:
            raise InputError(f"the features table lacks {missing[0]}; add it with `features --features {missing[0]}`")
        table = None if self.format == "folder" else self._read_table(spark)
        if table is not None and all(each.column in table.columns for each in features):
            return Source(with_keys(table)), stored_size(table, features)
        return open_source(spark, self._dataset, cleanup=cleanup), None

    def _read_table(self, spark: SparkSession) -> DataFrame:
        if self._table is None:
            self._table = read_input_table(spark, self._dataset)
            self.schema = self._table.schema
            self.origins = origins_of(self._table, self._dataset.location)
        return self._table

    def _match(self, frame: DataFrame) -> dict[tuple[str, int], Label]:
        given, sha256 = [label for labels in self._readings for label in labels.rows], _known_hash(frame)
        stems, hashes = {stem(label.name) for label in given}, {label.sha256 for label in given}
        if "sha256" in frame.columns and "" not in hashes:  # then the driver need not go through every name
            frame = marked_as_named(frame, given, sha256).filter(NAMED)
        every_row = frame.select(*KEY, sha256).toLocalIterator()
        rows = sorted((row for row in every_row if stem(row[0]) in stems or row[2] in hashes), key=lambda row: row[:2])
        keys, index = [row[:2] for row in rows], PhotoIndex([row[0] for row in rows], [row[2] for row in rows])
        labels = best_reading(self._readings, lambda each: len(match(each.rows, index).labels))
        found = match(labels.rows, index)
        if is_code_page(labels.encoding):
            say(f"The label file is not Unicode; read as {labels.encoding} (--encoding chooses another).")
        if not found.labels:
            raise LabelError(f"no label names a photo in {self._dataset.location}: {examples(found.missing)}")
        if found.missing:
            say(f"{len(found.missing):,} labels have no photo: {examples(found.missing)}.")
        if found.repeats:
            say(f"{found.repeats:,} labels repeat an earlier line and count once.")
        chosen = np.random.default_rng(self._options.seed).permutation(sorted(found.labels))[: self._options.sample]
        return {keys[position]: found.labels[position] for position in chosen}


def _known_hash(frame: DataFrame) -> Column:
    """Each row's `sha256`, if the input is a table that has it."""
    if "sha256" in frame.columns:
        return F.col("sha256").cast("string")
    has_hash = USER_COLUMNS in frame.columns and "sha256" in frame.select(f"{USER_COLUMNS}.*").columns
    return (F.col(USER_COLUMNS)["sha256"] if has_hash else F.lit(None)).cast("string")


def session_for(*inputs: LabelledInput | None) -> AbstractContextManager[SparkSession]:
    formats = {each.format for each in inputs if each}
    return spark_session(delta="delta" in formats, catalog="catalog" in formats, light=True)
