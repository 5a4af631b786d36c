import pytest

from qa_udfs.sql.runner import statements


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SELECT 1; SELECT\n2;;\nSELECT\n3", ["SELECT 1", "SELECT\n2", "SELECT\n3"]),
        ("SELECT ';', \"a;\", `b;`, 'it\\'s;';", ["SELECT ';', \"a;\", `b;`, 'it\\'s;'"]),
        ("SELECT r'\\'; SELECT 'a;\nb';", ["SELECT r'\\'", "SELECT 'a;\nb'"]),
        ("SELECT 1 -- isn't; over\n+ /* ;\n */ 1;\n-- the end\n", ["SELECT 1 -- isn't; over\n+ /* ;\n */ 1"]),
        ("SELECT 1\r\n\r\nSELECT 2\r\n", ["SELECT 1", "SELECT 2"]),
        ("SELECT a\nFROM scores\n", ["SELECT a\nFROM scores"]),
        ("\n", []),
    ],
)
def test_where_statements_end(text, expected):
    assert list(statements(text.splitlines(keepends=True), lambda whole: whole.count("SELECT") == 1)) == expected


def test_a_statement_comes_before_the_next_line_is_read():
    lines = iter(["SELECT 1;\n", "SELECT 2;\n"])
    assert next(statements(lines, bool)) == "SELECT 1"
    assert list(lines) == ["SELECT 2;\n"]
