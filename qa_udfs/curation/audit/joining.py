"""Give the rows of a score table the verdicts of an audit, for `select` and `report`."""

from dataclasses import replace

from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.audit.caption_sources import as_one_text, caption_texts
from qa_udfs.curation.audit.classes import class_text
from qa_udfs.curation.audit.record import CAPTION, FORMAT_VERSION, GIVEN, ISSUE, KIND, VERDICT
from qa_udfs.errors import InputError
from qa_udfs.scoring.computed import Column
from qa_udfs.scoring.workload import free_name
from qa_udfs.spark.fields import col, field, made_by
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import Scores

NOTE = "_qa_udfs_audit_note"  # for the report: the label or the caption that a row was flagged for
_KEY, _FOUND = "_qa_udfs_audit_key", "_qa_udfs_audit_found"


def with_audit(scores: Scores, audit: Scores, *, notes: bool = False) -> tuple[Scores, list[str]]:
    """The table with the columns of VERDICT, and warnings. They replace those of an earlier audit.

    A verdict holds only while the row's image, label and caption are those that were judged.
    """
    if missing := [name for name in ("path", *VERDICT) if name not in audit.rows.columns]:
        raise InputError(f"--audit: {audit.location} has no column `{missing[0]}`; make it with `qa-udfs audit`")
    own, theirs = _keys(scores, audit)
    judged = [name for name in (GIVEN, CAPTION) if name in audit.rows.columns]
    verdict = F.struct(*(col(name).cast(kind).alias(name) for name, kind in VERDICT.items()), *judged)
    # Where rows cannot be told apart, they are flagged only if all are, since a null sorts first.
    found = audit.rows.groupBy(theirs.alias(_KEY)).agg(F.min(verdict).alias(_FOUND))
    rows, verdict = scores.rows.join(found, own == F.col(_KEY), "left"), F.col(_FOUND)
    total, unseen = rows.filter(scores.is_ok).agg(F.count("*"), F.count_if(verdict.isNull())).collect()[0]
    if total and unseen == total:
        raise InputError(f"--audit: {audit.location} has none of the rows of {scores.location}; run `audit` on those")
    warning = (
        f"the audit never saw {counted(unseen, 'row')} of {total:,}, which are new or have changed since, and so flags"
        " none of those; run `audit` again"
    )
    kept = [each.name for each in scores.rows.schema if KIND not in (made_by(each) or {})]
    fields = {
        name: field(Column(free_name(name, kept, "audit_"), kind, {KIND: name})) for name, kind in VERDICT.items()
    }
    added = [verdict[name].alias(each.name, metadata=each.metadata) for name, each in fields.items()]
    if notes:
        added.append(
            F.struct(*((verdict[n] if n in judged else F.lit("")).alias(n) for n in (GIVEN, CAPTION))).alias(NOTE)
        )
    return replace(scores, rows=rows.select(*map(col, kept), *added)), [warning] * bool(unseen)


def audit_column(rows: DataFrame, name: str = ISSUE) -> SparkColumn:
    """A column of VERDICT in rows that `with_audit` gave. It has a prefix if the user has one so named."""
    return col(next(each.name for each in rows.schema if (made_by(each) or {}).get(KIND) == name))


def _keys(scores: Scores, audit: Scores) -> tuple[SparkColumn, SparkColumn]:
    made = table_record(audit.rows.schema).get(KIND, {})
    if made.get("version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(f"--audit: {audit.location} has format version {made['version']}; upgrade qa-udfs to read it")
    pairs = [(col(name), col(name)) for name in scores.identity_names if name in audit.rows.columns]
    if (name := made.get("label_col")) in scores.rows.columns and GIVEN in audit.rows.columns:
        pairs.append((class_text(col(name), scores.rows.schema[name].dataType), col(GIVEN)))
    if (name := made.get("caption_col")) in scores.rows.columns and CAPTION in audit.rows.columns:
        pairs.append((as_one_text(caption_texts(scores.rows, name)), col(CAPTION)))
    own, theirs = (
        F.md5(F.to_json(F.array(*(each.cast("string") for each in side)))) for side in zip(*pairs, strict=True)
    )
    return own, theirs
