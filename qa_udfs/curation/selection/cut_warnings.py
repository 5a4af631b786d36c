"""Warn of a cut that may harm the dataset, and name the clause or the step that does it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from qa_udfs.curation.audit.record import FITS
from qa_udfs.curation.selection.clauses import names_in, texts_in
from qa_udfs.curation.selection.counts import CutCounts, Outcome
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.leave import HELD_OUT, kind_of_split
from qa_udfs.curation.selection.losses import Grouping, describe_harsh_cut
from qa_udfs.scoring.registry import DEFAULT_MODEL
from qa_udfs.scoring.small import SMALL
from qa_udfs.tables.scores import Scores

_STEPS = {
    "decision": "--decisions",
    **dict.fromkeys(FITS, "--audit"),
    "like_other": "--not-like",
    "duplicate": "--distinct",
    "near_duplicate": "--near-distinct",
    "below_top": "--top",
    "no_score": "--top",
}
_SIZE = "effective_side"  # a model writes it, but it is mostly low because an image is small


def cut_warnings(scores: Scores, cut: Cut, counts: CutCounts) -> Iterator[str]:
    if counts.unscored:
        by = cut.ranking_column(scores)
        yield f"{counts.unscored:,} dropped photos have no `{by}` yet; run `score` again to give them one"
    yield from _harsh_condition(scores, counts)
    yield from _small_images(scores, cut, counts)
    yield from _unknown_folders(scores, counts)
    if scores.object_rows is None and (cut.where or cut.top) and (columns := scores.found_object_rows.doubtful):
        yield (
            f"an image has several rows, and each was judged alone; if {', '.join(columns[:4])} say where an object"
            " lies, add --object-rows to keep an image's objects together"
        )
    rules = len(counts.clauses) + sum(
        map(bool, (cut.decisions, cut.audit, cut.not_like, cut.distinct, cut.near_distinct, cut.top))
    )
    # A search for words or an image is meant to keep a few rows, and those from a few groups.
    has_query = any(scores.query_of(name) for name in scores.rows.columns if name.lower() in cut.deciding_names)
    is_search = has_query and 2 * counts.kept < sum(each.rows for each in counts.outcomes if each.is_ok)
    for grouping in () if is_search else counts.groupings:
        yield from grouping.warnings(1, partial(_cause_in_group, counts, grouping) if rules > 1 else None)
    yield from _shrunk_splits(counts)


def _causes(outcomes: Sequence[Outcome]) -> Counter[str]:
    """How many rows each clause and each step drops. A row counts for every clause that it fails."""
    causes = Counter[str]()
    for each in outcomes:
        steps = [_STEPS[each.reason]] if each.is_ok and each.reason in _STEPS else []
        causes.update(dict.fromkeys(steps or (f"`{clause}`" for clause in each.failed), each.rows))
    return causes


def _cause_in_group(counts: CutCounts, grouping: Grouping, index: int) -> str:
    """The cause that takes the most rows from a group beyond its share of them."""
    own, overall = _causes(counts.of_group(grouping, index)), _causes(counts.outcomes)
    share = grouping.counts[index].sum() / grouping.totals.sum()
    worst = max(sorted(own), key=lambda cause: own[cause] - share * overall[cause])
    return f"; {worst} drops {own[worst]:,} of them"


def _harsh_condition(scores: Scores, counts: CutCounts) -> list[str]:
    """For a condition on scores or sizes that drops most rows. A model answers only for its own clauses."""
    rows = sum(each.rows for each in counts.outcomes if each.is_ok)
    failing = [each for each in counts.outcomes if each.failed and not each.is_unscored]
    if 2 * (dropped := sum(each.rows for each in failing)) <= rows:
        return []
    shipped = {clause: scores.shipped_columns(names_in(clause)) for clause in counts.clauses}
    judging = {clause: some for clause, names in shipped.items() if (some := [n for n in names if _SIZE not in n])}
    by_models = [each for each in failing if judging.keys() >= set(each.failed)]
    if clauses := [clause for clause in judging if any(clause in each.failed for each in by_models)]:
        columns = ", ".join(dict.fromkeys(name for clause in clauses for name in judging[clause]))
        cause = f"with `{' AND '.join(clauses)}`, the cut on {columns}"
        if lines := describe_harsh_cut(cause, sum(each.rows for each in by_models), rows):
            return lines
    clause, (fail, alone) = max(counts.by_clause.items(), key=lambda item: item[1])
    if not (shipped[clause] or names_in(clause) & {"width", "height"}):
        return []  # such as `label = 'cat'`, which drops what the user knew it would
    others = f", and {alone:,} of them fail no other clause" * (len(counts.clauses) > 1)
    return [
        f"--where drops {dropped / rows:.0%} of the images ({dropped:,} of {rows:,}); {fail:,} fail `{clause}`{others}"
    ]


def _small_images(scores: Scores, cut: Cut, counts: CutCounts) -> Iterator[str]:
    """Of the images that lose by their score, and by nothing else, where that is low only for their size."""
    clauses = [each for each in counts.clauses if DEFAULT_MODEL in names_in(each)]
    is_ranked = cut.top and not cut.lowest and cut.ranking_column(scores) == DEFAULT_MODEL
    small = [each for each in counts.outcomes if each.is_small]
    failing = sum(each.rows for each in small if each.failed and set(each.failed) <= set(clauses))
    below = sum(each.rows for each in small if is_ranked and each.reason == "below_top")
    if failing or below:
        can_say = failing and len(clauses) == 1 and not scores.find(SMALL)
        advice = f"; write `({clauses[0]} OR {SMALL})` to keep them" if can_say else ""
        yield f"dropped images that score low only because they are small: {failing + below:,}{advice}"


def _unknown_folders(scores: Scores, counts: CutCounts) -> Iterator[str]:
    """`folder = 'cats'` matches nothing where the folders are `train/cats` and `val/cats`."""
    if scores.find("folder") or not (folders := counts.grouping("folder")):
        return
    for clause in counts.clauses:
        if "folder" in (names := names_in(clause)) and names <= {"folder", "in", "not", "or"}:
            for text in (each for each in texts_in(clause) if each not in folders.groups):
                if longer := next((each for each in folders.groups if each.endswith(f"/{text}")), None):
                    yield f"no folder is called '{text}', but one is called '{longer}'; write folder LIKE '%/{text}'"


def _shrunk_splits(counts: CutCounts) -> Iterator[str]:
    """What a user drops by a decision, or by a clause on `split`, is meant to go."""
    if not (splits := counts.grouping("split")):
        return
    for index, name in enumerate(splits.groups):
        if kind_of_split(name) in HELD_OUT:
            dropped = (each for each in counts.of_group(splits, index) if each.reason not in (None, "decision"))
            lost = [each for each in dropped if not any("split" in names_in(clause) for clause in each.failed)]
            if lost:
                yield (
                    f"the cut shrinks the split '{name}' by {sum(each.rows for each in lost):,} of its"
                    f" {splits.counts[index].sum():,} rows, mainly by {_causes(lost).most_common(1)[0][0]},"
                    f" which changes what results are measured on; --leave {name} keeps it whole"
                )
