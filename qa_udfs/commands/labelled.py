"""Labels and their photos' features, gathered on the driver. Only vectors leave the executors."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from qa_udfs.commands.labelled_vectors import collect_vectors, stored_size, with_keys
from qa_udfs.console import say
from qa_udfs.errors import InputError, LabelError, ModelError
from qa_udfs.evaluation.rated_set import Labelled, Need
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.labels.matching import match, stem
from qa_udfs.labels.reader import Label, LabelOptions, Labels, examples, read_labels
from qa_udfs.labels.scale import Scale
from qa_udfs.learners.samples import PRISTINE
from qa_udfs.scoring.registry import FeatureSet, Method
from qa_udfs.sources.opening import open_source, read_input_table
from qa_udfs.sources.source import KEY, REPEAT, Source
from qa_udfs.spark import compat
from qa_udfs.spark.session import spark_session


@dataclass(frozen=True)
class Options:
    reading: InputOptions = field(default_factory=InputOptions)
    labelling: LabelOptions = field(default_factory=LabelOptions)
    limits: Limits = DEFAULT_LIMITS
    size: int | None = None
    sample: int | None = None
    seed: int = 0
    references: str | None = None


class LabelledInput:
    """An INPUT and its label file, checked as far as they can be before Spark starts."""

    def __init__(self, input: str, label_file: str, options: Options) -> None:
        self._options = options
        self._readings = read_labels(label_file, options.labelling)
        self._dataset = detect_input(input, options.reading)
        self._references = detect_input(options.references, InputOptions("folder")) if options.references else None
        self.format = self._dataset.format
        labels = self._readings[0]
        self.has_scenes = any(label.reference for label in labels.rows)
        self.has_distortions = any(label.distortion for label in labels.rows)
        self._table: DataFrame | None = None
        direction = "higher" if labels.higher_is_better else "lower"
        say(f"{label_file}: {len(labels.rows):,} labels; {direction} is better ({labels.direction_from}).")
        if labels.unrated:
            say(f"{len(labels.unrated):,} rows lack a name or a rating: {examples(labels.unrated)}.")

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

    def offers(self, spark: SparkSession, features: FeatureSet) -> bool:
        """Whether the input holds `features`, or photos to compute them from."""
        if self.format == "folder":
            return True
        table = self._read_table(spark)
        has_vectors = any(name.endswith("_features") for name in table.columns)
        return features.column in table.columns or not has_vectors or "binary" in table.schema.simpleString()

    def gather(
        self,
        spark: SparkSession,
        features: Sequence[FeatureSet],
        sized: Sequence[Need] = (),
        *,
        scale: Scale | None = None,
        usual: Scale | None = None,
    ) -> Labelled:
        """The vectors of `features` at the chosen size, and of each of `sized` at its own.

        Ratings are on `scale` if it is given, on `usual` if they fit it, and else on one found from them.
        """
        source, table_size = self._open(spark, [*features, *(each for each, _ in sized)])
        size = self._options.size or table_size or ANALYSIS_SIZE
        needs = list(dict.fromkeys([*((each, size) for each in features), *sized]))
        if table_size and (other := {needed for _, needed in needs} - {table_size}):
            raise InputError(f"the features table was made at size {table_size}, not {other.pop()}; give the photos")
        labels, by_key = self._match(source.frame)
        wanted = pa.table(
            {"path": [key[0] for key in by_key], REPEAT: pa.array([key[1] for key in by_key], pa.int32())}
        )
        frame = source.frame.join(F.broadcast(compat.from_arrow(spark, wanted)), KEY, "semi")
        collect = partial(collect_vectors, needs=needs, limits=self._options.limits)
        keys, sha256, vectors = collect(replace(source, frame=frame), photos=len(by_key))
        rows = [by_key[key] for key in keys]
        ratings, rated = np.array([row.rating for row in rows]), len(rows)
        scale = scale or Scale.of(ratings, labels.higher_is_better, usual)
        if self._references:
            references = open_source(spark, self._references)
            keys, their_sha256, more = collect(references, photos=max(self._references.loose_image_count, 1))
            best = max(row.rating for row in rows) if labels.higher_is_better else 0.0
            rows += [Label(path, best, path, PRISTINE) for path, _ in keys]
            sha256 += their_sha256
            vectors = {need: np.vstack([vectors[need], more[need]]) for need in needs}
        return Labelled(vectors, rows, rated, scale, size, sha256)

    def _open(self, spark: SparkSession, features: list[FeatureSet]) -> tuple[Source, int | None]:
        """The rows, and the analysis size if they are already vectors."""
        if self._dataset.format == "folder":
            return open_source(spark, self._dataset), None
        if missing := [each.name for each in features if not self.offers(spark, each)]:
            raise InputError(f"the features table lacks {missing[0]}; add it with `features --features {missing[0]}`")
        table = self._read_table(spark)
        if all(each.column in table.columns for each in features):
            return Source(with_keys(table)), stored_size(table, features)
        return open_source(spark, self._dataset), None

    def _read_table(self, spark: SparkSession) -> DataFrame:
        if self._table is None:
            self._table = read_input_table(spark, self._dataset)
        return self._table

    def _match(self, frame: DataFrame) -> tuple[Labels, dict[tuple[str, int], Label]]:
        stems = {stem(label.name) for labels in self._readings for label in labels.rows}
        keys = sorted(tuple(row) for row in frame.select(*KEY).toLocalIterator() if stem(row[0]) in stems)
        paths = [path for path, _ in keys]
        labels, found = max(
            ((each, match(each.rows, paths)) for each in self._readings), key=lambda x: len(x[1].labels)
        )
        if labels.encoding and not labels.encoding.startswith("utf"):
            say(f"The label file is not Unicode; read as {labels.encoding} (--encoding chooses another).")
        if not found.labels:
            raise LabelError(f"no label names a photo in {self._dataset.location}: {examples(found.missing)}")
        if found.missing:
            say(f"{len(found.missing):,} labels have no photo: {examples(found.missing)}.")
        if found.repeats:
            say(f"{found.repeats:,} labels repeat an earlier line and count once.")
        chosen = np.random.default_rng(self._options.seed).permutation(sorted(found.labels))[: self._options.sample]
        return labels, {keys[position]: found.labels[position] for position in chosen}


def session_for(*inputs: LabelledInput | None) -> AbstractContextManager[SparkSession]:
    formats = {each.format for each in inputs if each}
    return spark_session(delta="delta" in formats, catalog="catalog" in formats, light=True)
