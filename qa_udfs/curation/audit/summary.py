"""Say what an audit used, what it found, and what it could not judge."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import table_lines
from qa_udfs.curation.audit.caption_sources import Captions
from qa_udfs.curation.audit.classes import Classes
from qa_udfs.curation.audit.judge import FEWEST_IMAGES, FEWEST_OF_A_CLASS, MOST_CLASSES, Judge
from qa_udfs.curation.audit.record import CAPTION_FIT, CAPTIONS, FITS, GIVEN, ISSUE, LABEL_FIT, LOOKS_LIKE, WRONG_LABEL

_SHOWN = 8
_MANY = 0.3  # flags on this share of the judged rows more likely mean that the wrong thing was judged


def describe(
    rows: DataFrame, judge: Judge | None, checks: set[str], classes: Classes, captions: Captions
) -> tuple[list[str], list[str]]:
    """The summary and the warnings. `rows` have LOOKS_LIKE."""
    pairs = (F.struct(F.count_if(F.col(ISSUE) == issue), F.count(fit)) for issue, fit in FITS.items())
    *counts, total = rows.agg(*pairs, F.count("*")).collect()[0]
    found = [(issue, flagged, judged) for issue, (flagged, judged) in zip(FITS, counts, strict=True) if judged]
    lines = [*table_lines(["issue", "rows", "of those judged"], found), ""] if found else []
    lines += [classes.summary, captions.summary]
    warnings = [
        f"{flagged / judged:.0%} of the judged rows are {issue}; look at them with `report --audit` first"
        for issue, flagged, judged in found
        if flagged > _MANY * judged
    ]
    if captions.rows is not None and (lacking := total - counts[-1][1]):
        lines.append(f"Rows with no caption to judge: {lacking:,}. They are not flagged, and `{CAPTION_FIT}` is null.")
    if not judge and checks != {CAPTIONS}:
        warnings.append(f"labels and topics were not judged, as that needs {FEWEST_IMAGES} images that are no copies")
    elif judge and judge.has_idle_labels:
        warnings.append("labels were not judged, as the images do not predict them; are they batches, and no classes?")
    elif judge and classes.value is not None:
        if judge.labels:
            named = judge.reference.has_name.sum() * judge.labels.uses_names
            lines.append(f"Classes judged: {len(judge.classes):,}, of which {named:,} also by their names.")
        lines += [*_small_classes(rows, judge), *_confusions(rows, classes)]
    return lines, warnings


def _small_classes(rows: DataFrame, judge: Judge) -> list[str]:
    sizes = (
        rows.filter(F.col(GIVEN).isNotNull())
        .groupBy(GIVEN)
        .agg(F.count("*").alias("rows"), F.max(LABEL_FIT).alias("fit"))
    )
    small = sizes.filter("fit IS NULL").select(GIVEN, "rows")
    shown = small.orderBy(F.desc("rows"), GIVEN).head(_SHOWN)
    count = small.count() if len(shown) == _SHOWN else len(shown)
    if not count:
        return []
    names = ", ".join(f"{name} ({size:,})" for name, size in shown) + ", ..." * (count > len(shown))
    rule = f"A class needs {FEWEST_OF_A_CLASS} images that are no copies, and another such class beside it"
    if count + len(judge.classes) > MOST_CLASSES:
        rule += f"; only the {MOST_CLASSES:,} largest are judged"
    return [f"Classes with too few images to judge: {count:,}, namely {names}. {rule}."]


def _confusions(rows: DataFrame, classes: Classes) -> list[str]:
    """Two classes that cannot be told apart come first here, though few of their rows are flagged."""
    pairs = rows.filter(F.col(GIVEN) != F.col(LOOKS_LIKE)).groupBy(GIVEN, LOOKS_LIKE)
    counts = pairs.agg(F.count("*").alias("rows"), F.count_if(F.col(ISSUE) == WRONG_LABEL))
    found = [
        (*(f"{each} ({classes.names[each]})" if each in classes.names else each for each in row[:2]), *row[2:])
        for row in counts.orderBy(F.desc("rows"), GIVEN, LOOKS_LIKE).head(_SHOWN)
    ]
    return ["", *table_lines(["labelled", "most often confused with", "rows", "flagged"], found)] if found else []
