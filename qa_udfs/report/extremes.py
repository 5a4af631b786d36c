"""The galleries of a report's two ends: the worst of all and of each fault, and the best of each kind or query."""

from pyspark.sql import Column, Row
from pyspark.sql import functions as F

from qa_udfs.report.findings import Sample, Strip
from qa_udfs.report.gallery import AT_A_STRIP, Gallery
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

AT_AN_END = 12
BEST_MATCHES = 48  # shared among the queries, of which each has AT_A_STRIP at least
KIND_TITLES = {
    "photo": "Best photos",
    "product": "Best products",
    "texture": "Best textures",
    "graphic": "Best graphics",
    "screenshot": "Best screenshots",
    "document": "Best documents",
    "blank": "Best blank frames",
}
FAULT_TITLES = {
    "blur": "Blurred",
    "noise": "Noisy",
    "jpeg": "Compressed",
    "dark": "Dark",
    "overexposed": "Overexposed",
    "enlarged": "Enlarged",
    "small": "Small",
}
# For a table without `fault`: whether each measure's high end is the bad one, and what that end looks like.
MEASURE_ENDS = {
    "sharpness": (False, "Blurriest"),
    "noise": (True, "Noisiest"),
    "blockiness": (True, "Blockiest"),
    "brightness": (False, "Darkest"),
    "contrast": (False, "Flattest"),
    "colorfulness": (False, "Least colourful"),
    "clipped_dark": (True, "Most crushed shadows"),
    "clipped_bright": (True, "Most blown highlights"),
}


class Extremes:
    """It gives aggregates over the rows that have a `score`, and then reads the row of their results."""

    def __init__(self, scores: Scores, score: Column, gallery: Gallery) -> None:
        self._scores, self._score, self._gallery = scores, score, gallery
        self._kind, self._fault = scores.role("kind"), scores.role("fault")
        types = dict(scores.rows.dtypes)
        self._measures = {name: end for name, end in MEASURE_ENDS.items() if types.get(name) in ("double", "float")}

    def aggregates(self) -> dict[str, Column]:
        every_row = F.lit(True)
        found = {"worst": self._strip(every_row, AT_AN_END, high=False)}
        # Raters judged only photos, so a drawing's score cannot be compared with a photo's.
        kinds = {name: col(self._kind) == name for name in KIND_TITLES} if self._kind else {}
        for name, is_of_kind in kinds.items():
            found[f"best_{name}"] = self._strip(is_of_kind, AT_AN_END if name == "photo" else AT_A_STRIP, high=True)
        has_no_kind = ~F.coalesce(col(self._kind).isin(*kinds), F.lit(False)) if self._kind else every_row
        found["best"] = self._strip(has_no_kind, AT_AN_END, high=True)
        if self._fault:
            for name in FAULT_TITLES:
                found[f"of_{name}"] = self._strip(col(self._fault) == name, AT_A_STRIP, high=False)
        else:
            for name, (high, _) in self._measures.items():
                measure = F.when(self._score.isNotNull(), self._scores.value(name))
                found[f"of_{name}"] = self._gallery.ends(measure, AT_A_STRIP, high=high)
        return found

    def worst(self, overall: Row) -> list[Sample]:
        return self._gallery.add(overall["worst"].ends) if overall["scored"] else []

    def best(self, overall: Row) -> list[Strip]:
        if not overall["scored"]:
            return []
        found = {title: overall[f"best_{name}"] for name, title in KIND_TITLES.items()} if self._kind else {}
        found["Best of the rest" if any(each.rows for each in found.values()) else "Best"] = overall["best"]
        return [
            Strip(title, f"of {each.rows:,}", self._gallery.add(each.ends))
            for title, each in found.items()
            if each.rows
        ]

    def faults(self, overall: Row) -> list[Strip]:
        if not overall["scored"]:
            return []
        add = self._gallery.add
        if not self._fault:
            return [Strip(title, name, add(overall[f"of_{name}"])) for name, (_, title) in self._measures.items()]
        found = {name: overall[f"of_{name}"] for name in FAULT_TITLES}
        return [
            Strip(FAULT_TITLES[name], f"{name}: {each.rows:,} ({each.rows / overall['scored']:.1%})", add(each.ends))
            for name, each in sorted(found.items(), key=lambda item: -item[1].rows)
            if each.rows
        ]

    def _strip(self, condition: Column, count: int, *, high: bool) -> Column:
        """How many `rows` meet `condition`, and the `count` at one of their `ends`."""
        score = F.when(condition, self._score)
        return F.struct(F.count(score).alias("rows"), self._gallery.ends(score, count, high=high).alias("ends"))


class Matches:
    """As `Extremes`, for the images that best match each query."""

    def __init__(self, scores: Scores, gallery: Gallery) -> None:
        self._scores, self._gallery = scores, gallery
        self._queries = {name: text for name in scores.rows.columns if (text := scores.query_of(name))}

    def aggregates(self) -> dict[str, Column]:
        count = max(BEST_MATCHES // AT_A_STRIP // max(len(self._queries), 1), 1) * AT_A_STRIP
        ends = (self._gallery.ends(self._scores.value(name), count, high=True) for name in self._queries)
        return {f"matches_{number}": each for number, each in enumerate(ends)}

    def best(self, overall: Row) -> list[Strip]:
        named = enumerate(self._queries.items())
        return [Strip(text, name, self._gallery.add(overall[f"matches_{number}"])) for number, (name, text) in named]
