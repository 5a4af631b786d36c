"""Split a SQL condition into the clauses that AND joins. No Spark."""

import re
from itertools import pairwise

from qa_udfs.spark.fields import quoted

_TOKEN = re.compile(
    r"""(?P<gap> \s+ | --(?:\\\n|[^\r\n])* | /\*.*?\*/ )
    | r'[^']*' | r"[^"]*" | '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" | `[^`]*`
    | \.\s*[^\W\d]\w*  # a field of a struct, which may be named like a keyword
    | \w+ | .""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_CLOSERS = {"(": ")", "[": "]", "CASE": "END", "BETWEEN": "AND"}


def split_clauses(condition: str) -> list[str]:
    """The clauses, each on one line and without comments. A condition with an OR outside all brackets is one clause.

    So is a condition that cannot be split with certainty, such as one with a column called `case`.
    """
    matches = list(_TOKEN.finditer(condition))
    if any(each["gap"] and each[0].startswith("/*") and "/*" in each[0][2:] for each in matches):
        return [condition.strip()]  # Spark's comments can be nested
    clauses, awaited, has_or = [""], list[str](), False
    for each in matches:
        word = each[0].upper()
        if each["gap"]:
            clauses[-1] = clauses[-1].rstrip(" ") + " "
            continue
        if awaited[-1:] == [word]:
            awaited.pop()
        elif word in _CLOSERS:
            awaited.append(_CLOSERS[word])
        elif word == "AND" and not awaited:
            clauses.append("")
            continue
        has_or |= word == "OR" and not awaited
        clauses[-1] += each[0]
    clauses = [each.strip() for each in clauses]
    if has_or or awaited or not all(clauses):
        return [" AND ".join(clauses) if all(clauses) else condition.strip()]
    if len(clauses) == 1 and _is_bracketed(clauses[0]) and len(inner := split_clauses(clauses[0][1:-1])) > 1:
        return inner
    return list(dict.fromkeys(clauses))


def names_in(clause: str) -> set[str]:
    """The words of a clause that may be columns, in lower case."""
    tokens = (each[0] for each in _TOKEN.finditer(clause))
    return {each.strip("`").lower() for each in tokens if re.fullmatch(r"\w+|`.*`", each)}


def texts_in(clause: str) -> list[str]:
    """The string literals of a clause."""
    return [each[0][1:-1] for each in _TOKEN.finditer(clause) if each[0][0] in "'\""]


def comparisons(clause: str) -> list[tuple[str, str]]:
    """The pairs of expressions of which a clause wants the first to be the greater. Any other clause has none."""
    tokens, depth, outer = [each[0] for each in _TOKEN.finditer(clause)], 0, []
    if _is_bracketed(clause):
        return comparisons(clause[1:-1].strip())
    for place, token in enumerate(tokens):
        depth += (token.upper() in ("(", "[", "CASE")) - (token.upper() in (")", "]", "END"))
        if not depth and token.upper() in ("<", ">", "BETWEEN", "AND", "OR", "NOT", "!"):
            outer.append(place)
    parts = ["".join(tokens[a + 1 : b]).lstrip("=").strip() for a, b in pairwise([-1, *outer, len(tokens)])]
    orders = {(">",): [(0, 1)], ("<",): [(1, 0)], ("BETWEEN", "AND"): [(0, 1), (2, 0)]}
    return [(parts[a], parts[b]) for a, b in orders.get(tuple(tokens[place].upper() for place in outer), ())]


def column_in_sql(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) else quoted(name)


def text_in_sql(text: str) -> str:
    return "'" + re.sub(r"['\\]", r"\\\g<0>", text) + "'"


def _is_bracketed(clause: str) -> bool:
    """Whether one pair of parentheses holds the whole clause, and is not that of a subquery."""
    depth = 0
    for each in _TOKEN.finditer(clause):
        depth += (each[0] == "(") - (each[0] == ")")
        if not depth:
            return each[0] == ")" and each.end() == len(clause) and not {"select", "from"} & names_in(clause)
    return False
