"""The DataFrame and SQL interfaces."""

from collections.abc import Iterable

from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits
from qa_udfs.scoring.computed import Column
from qa_udfs.scoring.model import ModelNames, load_models
from qa_udfs.scoring.registry import DEFAULT_MODEL, feature_sets
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.fields import col, field, kept_names, made_by
from qa_udfs.spark.frames import Frame, as_spark
from qa_udfs.spark.image_choice import frame_image_column
from qa_udfs.spark.udfs import Analysis, edition_with_vectors, has_vectors_for, predictions

_RESULT = "_qa_udfs_result"


def score(
    df: Frame,
    models: ModelNames = (DEFAULT_MODEL,),
    image_col: str | None = None,
    *,
    limits: Limits = DEFAULT_LIMITS,
    signature: bool = False,
    features: str | Iterable[str] = (),
) -> DataFrame:
    """Add `status`, `error`, `width`, `height`, `format`, `sha256` and each model's columns to the DataFrame `df`.

    `models` names shipped models or model files, in a list or separated by commas.
    `image_col` holds bytes, paths, structs of `bytes` and `path`, or Spark's `image` struct. It defaults to
    `content`, or else to the only column that can be the image. Every column of `df` is kept; one whose name clashes
    with ours gets the prefix `input_`, except that our `kind`, `fault`, `border`, `jpeg_quality`, `overlay`, `collage`
    and `effective_side` give way as `qa_kind` and so on.
    `df` may be streaming, or belong to a Spark Connect session. A pandas frame is sent to the active session, and the
    result is a Spark DataFrame all the same.
    `signature` adds the column that `duplicates` needs, and `features` the vectors of these feature sets. Those of
    `semantic`, which queries need, are 768 signed bytes.
    """
    kept = tuple(feature_sets(features)) if features else ()
    return _analyse(df, Workload(tuple(load_models(models)), kept, limits=limits, signature=signature), image_col)


def predict(df: Frame, models: ModelNames) -> DataFrame:
    """Add the columns of `models` to `df`, from the vectors in its columns `<name>_features`. No image is read.

    If `df` has only the vectors of an earlier edition of a shipped model, that edition is used.
    """
    df = as_spark(df)
    workload = _beside(
        df, Workload(models=tuple(edition_with_vectors(each, df.schema) for each in load_models(models)))
    )
    for model in workload.models:
        computation = workload.computation_of(model)
        if not (needed := computation.features):
            raise InputError(f"{model.name} works on the images themselves; use `score`")
        if not has_vectors_for(df.schema, computation):
            raise InputError(
                f"{model.name} needs the column {needed.column}, made at size {model.size} by this version"
            )
        df = _with_columns(df, predictions(df, computation), computation.columns)
    return df


def features(
    df: Frame,
    names: str | Iterable[str] = "all",
    image_col: str | None = None,
    *,
    size: int = ANALYSIS_SIZE,
    limits: Limits = DEFAULT_LIMITS,
) -> DataFrame:
    """Add an `array<float>` column `<name>_features` to `df` for each feature set in `names`.

    Images are first shrunk to a short side of `size`. The other arguments and columns are those of `score`.
    `all` leaves out `semantic`, whose model is a download.
    """
    return _analyse(df, Workload(features=tuple(feature_sets(names)), size=size, limits=limits), image_col)


def register(
    spark: SparkSession,
    models: ModelNames = (DEFAULT_MODEL,),
    *,
    limits: Limits = DEFAULT_LIMITS,
    features: str | Iterable[str] = "all",
) -> None:
    """Define two SQL functions in the session `spark`.

    `qa_score(image)` gives a struct of the columns that `score` adds for `models`. `qa_features(image, name)` gives
    the vector of one of the feature sets in `features`, as an array. An image is anything that `score` takes.
    `all` leaves out `semantic`, whose model is a download; `"all,semantic"` offers it too.
    """
    scores = Analysis(spark, Workload(models=tuple(load_models(models)), limits=limits))
    vectors = Analysis(spark, Workload(features=tuple(feature_sets(features)), limits=limits))
    spark.udf.register("qa_score", scores.of_images())
    spark.udf.register("qa_features", vectors.one_vector())


def _analyse(frame: Frame, workload: Workload, image_col: str | None) -> DataFrame:
    df = as_spark(frame)
    image = frame_image_column(df.schema, image_col)
    workload = _beside(df, workload)
    return _with_columns(df, Analysis(df.sparkSession, workload).of_images()(col(image.name)), workload.columns)


def _beside(df: DataFrame, workload: Workload) -> Workload:
    return workload.with_user_columns(each.name for each in df.schema if made_by(each) is None)


def _with_columns(df: DataFrame, result: SparkColumn, columns: list[Column]) -> DataFrame:
    kept = kept_names(df.schema, (column.name for column in columns))
    return df.withColumn(_RESULT, result).select(
        *(col(name).alias(new_name) for name, new_name in kept.items()),
        *(F.col(_RESULT)[each.name].alias(each.name, metadata=field(each).metadata) for each in columns),
    )
