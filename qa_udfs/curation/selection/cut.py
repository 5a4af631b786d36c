"""A cut: the options of `select` that decide which rows are kept, as one value."""

import re
from dataclasses import dataclass
from decimal import Decimal

from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY
from qa_udfs.curation.queries.parsing import Query
from qa_udfs.curation.selection.clauses import names_in
from qa_udfs.curation.selection.splits.shares import Shares
from qa_udfs.errors import InputError
from qa_udfs.tables.scores import Scores


@dataclass(frozen=True)
class Top:
    """A number of rows, or a percentage of them."""

    amount: Decimal
    is_percent: bool

    @classmethod
    def parse(cls, text: str) -> "Top":
        match = re.fullmatch(r"(\d{1,18})|(\d{1,3}(?:\.\d{1,9})?|\.\d{1,9}) ?%", text.strip().replace("_", ""))
        if not match or not 0 < Decimal(match[1] or match[2]) <= (Decimal("inf") if match[1] else 100):
            raise InputError(f"--top takes a number of rows such as 5000, or a share such as 20%, not {text!r}")
        return cls(Decimal(match[1] or match[2]), match[1] is None)


@dataclass(frozen=True)
class Cut:
    where: str | None = None
    distinct: bool = False
    top: Top | None = None
    by: str | None = None
    lowest: bool = False
    per: tuple[str, ...] = ()
    near_distinct: bool = False
    not_like: tuple[str, ...] = ()  # the locations of other score tables
    similarity: float = DEFAULT_SIMILARITY
    scenes: bool = False
    object_rows: bool | None = None  # whether the rows of an image are its objects. If None, their columns tell
    leave: tuple[str, ...] = ()  # splits
    decisions: str | None = None  # the location of a label file
    split: Shares | None = None
    group_by: str | None = None
    seed: int = 0
    diverse: bool = False
    query: tuple[Query, ...] = ()
    audit: str | None = None

    @property
    def finds_copies(self) -> bool:
        """Whether the cut needs a search for near-duplicates."""
        return self.near_distinct or bool(self.not_like)

    @property
    def drops_copies(self) -> bool:
        return self.distinct or self.finds_copies

    @property
    def deciding_names(self) -> set[str]:
        """In lower case, the columns that --top ranks by and that --where may use."""
        return names_in(self.where or "") | ({self.by.lower()} if self.by and self.top else set())

    def ranking_column(self, scores: Scores) -> str | None:
        """The column that ranks the rows, if the cut names one or the table has a model's."""
        return scores.ranking_column(self.by) if self.by or scores.models else None
