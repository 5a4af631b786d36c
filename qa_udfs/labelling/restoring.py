"""Compare a label file that another program has saved with what it held before, and put back what was lost."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import NamedTuple

from qa_udfs.labelling.clicks import Change, Key, unseen_clicks
from qa_udfs.labelling.sheet import Row, Sheet
from qa_udfs.labels.reader import CHOSEN, SHA256, class_key


class Comparison(NamedTuple):
    restored: list[str]  # the names of the rows that were put back or corrected
    edits: list[Change]  # what the user has changed on purpose, among the rows that have had a click


def restore(sheet: Sheet, earlier: Sheet | None, saves: Sequence[Sequence[Change]]) -> Comparison:
    """Change `sheet` so that it has every click in `saves`, and every row that was cut from the `earlier` version."""
    is_torn = bool(earlier and _drop_torn_row(sheet, earlier))
    last = {each.key: each for some in saves for each in some}
    saves = [[c._replace(before=_plain(c.before), after=_plain(c.after) or "") for c in some] for some in saves]
    rows = _rows_of(sheet, last)
    labels = {key: _label(sheet, found, last[key].after) for key, found in rows.items()}
    unseen = defaultdict(set)
    for each in unseen_clicks(saves, labels):
        unseen[each.key].add(each.before)

    # A row that is gone was deleted on purpose only if the file once had it, and still has the rows that followed it.
    lost = _lost_rows(sheet, earlier) if earlier else []
    lost_keys = {earlier.key(row) for row in lost} if earlier else set()
    clicks, edits = [], []
    for key, change in last.items():
        if (labels[key] or "") == _plain(change.after):
            continue
        if labels[key] in unseen[key] or (not rows[key] and (unseen[key] or key in lost_keys or not earlier)):
            clicks.append(change)
        else:
            edits.append(Change(*key, change.after, labels[key] or "", change.chosen, is_click=False))

    restored = [each.name for each in clicks]
    # One last row of the user's own is more likely deleted than cut off.
    if earlier and (is_torn or len(lost) > 1 or any(not rows[each.key] for each in clicks)):
        sheet.rows += [sheet.from_other(earlier, row) for row in lost]
        restored += [earlier.key(row)[0] for row in lost]
        rows = _rows_of(sheet, last)
    for each in clicks:
        for row in rows[each.key] or [sheet.add(each.name)]:
            sheet.set(row, {"rating": each.after, CHOSEN: each.chosen, SHA256: each.sha256})
            sheet.drop_if_bare(row)
    return Comparison(list(dict.fromkeys(restored)), edits)


def _plain(label: str | None) -> str | None:
    """What is left of a label however a spreadsheet spells it, which may write the rating 4 as 4.0."""
    return label and class_key(label).removesuffix(".0").removesuffix(",0")


def _label(sheet: Sheet, rows: list[Row], expected: str) -> str | None:
    """Of several rows for one image, any that has the `expected` label counts."""
    labels = [_plain(sheet.label(row)) for row in rows]
    return _plain(expected) if _plain(expected) in labels else next(iter(labels), None)


def _rows_of(sheet: Sheet, keys: Iterable[Key]) -> dict[Key, list[Row]]:
    """The rows of each key: those of its name, or else any with its hash, since a spreadsheet may change a name."""
    by_name, by_hash, keys = defaultdict(list), defaultdict(list), list(keys)
    names = {name for name, _ in keys}
    for row in sheet.rows:
        name, sha256 = sheet.key(row)
        by_name[name].append((sha256, row))
        if sha256 and name not in names:
            by_hash[sha256].append(row)
    return {
        (name, sha256): [row for own, row in by_name[name] if own in ("", sha256) or not sha256] or by_hash[sha256]
        for name, sha256 in keys
    }


def _lost_rows(sheet: Sheet, earlier: Sheet) -> list[Row]:
    """The `earlier` rows that a save which stopped early may lack: the last ones, or any if it has been sorted."""
    keyed = [(earlier.key(row), row) for row in earlier.rows if earlier.key(row)[0]]
    found = _rows_of(sheet, (key for key, _ in keyed))
    places = {id(row): place for place, row in enumerate(sheet.rows)}
    order = [places[id(rows[0])] for rows in found.values() if rows]
    if order != sorted(order):
        return [row for key, row in keyed if not found[key]]
    return [row for _, row in takewhile(lambda each: not found[each[0]], reversed(keyed))][::-1]


def _drop_torn_row(sheet: Sheet, earlier: Sheet) -> bool:
    """Drop a last line that stops in the middle of an `earlier` row, in which `ke` would pass for a label."""
    if sheet.ends_in_line_break or not sheet.rows:
        return False
    *whole, part = torn = sheet.rows[-1]
    known = [name in earlier.header for name in sheet.header]
    rows = [sheet.from_other(earlier, row) for row in earlier.rows]
    if any(list(filter(None, row)) == list(filter(None, torn)) for row in rows):
        return False
    for row in rows:
        starts_alike = all(a == b for a, b, is_known in zip(whole, row, known, strict=False) if is_known)
        rest = "".join(row[len(whole) :])
        if starts_alike and rest and (not known[len(whole)] or (rest.startswith(part) and rest != part)):
            sheet.rows.pop()
            return True
    return False
