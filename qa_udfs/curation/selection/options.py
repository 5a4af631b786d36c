"""A selection: all the options of `select` as one value. The command line, a recipe and Python all build it here."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.curation.exports.registry import PATH_FORMATS, SHARD_SIZE
from qa_udfs.curation.queries.parsing import IN_MEMORY
from qa_udfs.curation.selection.cut import Cut, Top
from qa_udfs.curation.selection.recipes import KINDS, checked, read_recipe
from qa_udfs.curation.selection.splits.shares import Shares
from qa_udfs.errors import InputError
from qa_udfs.storage.locations import LocalPath, Location

# Each of these options does nothing without one of some others.
_NEEDS = (
    (("per", "lowest"), ("top",), "--per and --lowest say how --top ranks; add --top"),
    (("diverse",), ("top",), "--diverse says how --top chooses; add --top"),
    (
        ("scenes",),
        ("near-distinct", "not-like"),
        "--scenes says what counts as a near-duplicate; add --near-distinct or --not-like",
    ),
    (("group-by", "seed"), ("split",), "--group-by and --seed say how --split divides the rows; add --split"),
    (
        ("leave",),
        ("audit", "where", "distinct", "near-distinct", "not-like", "top", "decisions", "split"),
        "--leave protects splits from a cut, and no option here makes one",
    ),
)
_OF_ONE_RUN = ("dropped", "overwrite")  # like OUTPUT, they are neither saved nor recorded
_MAY_BE_BLANK = ("where", "by", "dropped")  # as released versions had it
_LARGEST = 2**31 - 1


@dataclass(frozen=True)
class ExportOptions:
    format: str | None = None
    with_bytes: bool = False
    shard_size: int = SHARD_SIZE
    dropped: str | None = None
    overwrite: bool = False
    link: bool = False
    resize: int | None = None


@dataclass(frozen=True)
class Selection:
    cut: Cut
    export: ExportOptions
    recipe: Mapping[str, Any]  # the options that are set, as JSON values under their long names
    recipe_file: Path | None = None
    save_recipe: Path | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Selection":
        """Check the options that a user has `given`, by their names with underscores. They win over a recipe's."""
        own = dict(given)
        file, save = (_local_file(own.pop(name, None), name.replace("_", "-")) for name in ("recipe", "save_recipe"))
        own = checked(own, "select", joiner="_")
        # In a script, empty text is more likely a variable that was never set.
        if not file and (blank := [name for name in given if _is_blank(given[name]) and name not in _MAY_BE_BLANK]):
            raise InputError(f"--{blank[0].replace('_', '-')} is empty")
        merged = (read_recipe(file) if file else {}) | own
        is_off = {key: value is None or (value is False and key != "object-rows") for key, value in merged.items()}
        options = {key: merged[key] for key in KINDS if not is_off.get(key, True)}
        for dependents, needed, message in _NEEDS:
            if not options.keys() & needed and (idle := options.keys() & dependents):
                if idle & own.keys() or not own.keys() & needed:
                    raise InputError(message)
                options = {key: options[key] for key in options if key not in idle}  # turned off with what they need
        values, queries = _parsed(options), options.get("query", ())
        if save and any(each.startswith(IN_MEMORY) for each in (options.get("audit", ""), *(q.text for q in queries))):
            raise InputError("a recipe cannot hold an image or an audit that is in memory; give its path")
        if queries:
            values.setdefault("by", queries[0].name)
            options["query"] = [*map(str, queries)]
        cut, export = (
            {f.name: values[f.name] for f in fields(kind) if f.name in values} for kind in (Cut, ExportOptions)
        )
        recipe = {key: value for key, value in options.items() if key not in _OF_ONE_RUN}
        return cls(Cut(**cut), ExportOptions(**export), recipe, file, save)


def _is_blank(value: Any) -> bool:
    return any(isinstance(each, str) and not each.strip() for each in (value if isinstance(value, tuple) else [value]))


def _parsed(options: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the fields of Cut and ExportOptions."""
    for key, least in (("resize", 1), ("shard-size", 1), ("seed", -_LARGEST)):
        if not least <= options.get(key, least) <= _LARGEST * (2**32 if key == "seed" else 1):
            raise InputError(f"--{key} cannot be {options[key]}")
    if options.get("format") not in (None, *PATH_FORMATS):
        raise InputError(f"--format takes one of {', '.join(PATH_FORMATS)}, not {options['format']!r}")
    parsers: dict[str, Any] = {
        "top": lambda value: Top.parse(str(value)),
        "split": Shares.parse,
        "similarity": lambda value: Threshold(float(value)).similarity,
        "leave": lambda value: tuple(each.strip() for each in value.split(",") if each.strip()),
        "per": tuple,
        "not-like": tuple,
    }
    return {key.replace("-", "_"): parsers[key](value) if key in parsers else value for key, value in options.items()}


def _local_file(given: Any, key: str) -> Path | None:
    if given is None:
        return None
    if not (isinstance(given, str | Path) and given and isinstance(location := Location.parse(given), LocalPath)):
        raise InputError(f"--{key} takes a file on this machine, not {given!r}")
    return location.path
