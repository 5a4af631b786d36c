import pytest

from qa_udfs.curation.selection.clauses import comparisons, names_in, split_clauses


@pytest.mark.parametrize(
    "clauses",
    [
        ["a > 1", "b < 2", "NOT c"],
        ["a BETWEEN 1 AND 2", "b not between (1) and 2 + x", "c"],
        ["CASE WHEN a AND b THEN c OR d ELSE e BETWEEN 1 AND 2 END", "f"],
        ["(a OR b AND c)", "exists(xs, x -> x > 1 AND x < 3)", "m['k' ] = 1"],
        ["a = 'x  AND y'", 'b = "OR"', r"c = 'it\'s AND'", "d = 'it''s AND'", r"e RLIKE r'\'", "f = '--'"],
        ["`a AND b` > 1", "`or``` = 2", "meta.case = 3", "brand = 1", "end > 2"],
    ],
)
def test_only_an_and_outside_everything_else_divides_clauses(clauses):
    for joiner in (" AND ", "\n\tand ", " /* OR ' */ And -- it's (\n"):
        assert split_clauses(joiner.join(clauses)) == clauses
        assert split_clauses(f"( {joiner.join(clauses)} )") == clauses


@pytest.mark.parametrize(
    "condition",
    [
        "a AND b OR c",
        "a or b AND c",
        "NOT (a AND b)",
        "(a AND b) = (c AND d)",
        "case = 1 AND b",
        "a /* /* */ AND */ > 1",
        "(SELECT x FROM t WHERE a AND b)",
    ],
)
def test_a_condition_that_is_no_plain_conjunction_stays_whole(condition):
    assert split_clauses(condition) == [condition]


def test_a_repeated_clause_counts_once_and_text_names_no_column():
    assert split_clauses("a>1 AND(b)AND a>1") == ["a>1", "(b)"]
    assert names_in("`My col` = 'folder' OR Width > x") == {"my col", "or", "width", "x"}


@pytest.mark.parametrize(
    ("clause", "pairs"),
    [
        ("quality >= least(35, width / 4)", [("quality", "least(35, width / 4)")]),
        ("(`a > b` <0.5)", [("0.5", "`a > b`")]),
        ("if(a > 1, a, b) BETWEEN 1 AND 2", [("if(a > 1, a, b)", "1"), ("2", "if(a > 1, a, b)")]),
        *((each, []) for each in ("a = 1", "a <> 1", "a <=> 1", "NOT a > 1", "a > 1 OR b > 1", "name = '>'")),
    ],
)
def test_a_comparison_gives_what_should_be_greater_and_less(clause, pairs):
    assert comparisons(clause) == pairs
