"""Print what `evaluate` found."""

from typing import Any

from qa_udfs.console import show, show_table
from qa_udfs.evaluation.significance import LEVEL
from qa_udfs.evaluation.summary import METRICS

_VERDICTS = {1: "better", 0: "same", -1: "worse"}


def show_results(results: dict[str, Any]) -> None:
    summaries = results["methods"]
    show(_heading(results))
    rows = ([name, *(_with_spread(summary, metric) for metric in METRICS)] for name, summary in summaries.items())
    show_table(["method", *map(str.upper, METRICS)], rows)
    _show_distortions(summaries)
    for name, summary in summaries.items():
        if confusion := summary.get("confusion"):
            share = _with_spread(summary, "accuracy", ".1%")
            show()
            show(f"{name} names the distortion of {share} rightly; counts over all splits")
            named = list(next(iter(confusion.values())))
            show_table(["true \\ named", *named], ([true, *counts.values()] for true, counts in confusion.items()))
    if len(summaries) > 1:
        several = results["protocol"] == "random splits" and results["splits"] > 1
        pairing = "paired, allowing for the splits' overlap" if several else f"paired by {_unit(results)}"
        _show_test(results["significance"], "t_test", f"t-test on each split's SRCC, {pairing}")
        _show_test(results["significance"], "f_test", f"F-test on the errors, {pairing}")


def _heading(results: dict[str, Any]) -> str:
    photos, splits = results["photos"], results["splits"]
    if results["protocol"] == "leave one out":
        return f"{photos:,} photos; each of {splits} references left out in turn, and all predictions judged together"
    if results["protocol"] == "whole set":
        return f"Tested on all {next(iter(results['methods'].values()))['test_photos']:,} photos"
    figures = f"medians of {splits} splits +/- their standard deviation" if splits > 1 else "one split"
    return f"{photos:,} photos; {figures}, {results['train_share']:.0%} of {_unit(results)}s to train on"


def _unit(results: dict[str, Any]) -> str:
    return "reference" if results["by_reference"] else "photo"


def _with_spread(figures: dict[str, Any], metric: str, form: str = ".4f") -> str:
    spread = figures["sd"][metric]
    return format(figures[metric], form) + ("" if spread is None else f" +/-{spread:{form}}")


def _show_distortions(summaries: dict[str, Any]) -> None:
    kinds = list(next(iter(summaries.values())).get("by_distortion", ()))
    if kinds:
        show()
        found = {name: summary["by_distortion"] for name, summary in summaries.items()}
        rows = ([name, *(_with_spread(each[kind], "srcc") for kind in kinds)] for name, each in found.items())
        show_table(["SRCC by distortion", *kinds], rows)


def _show_test(significance: dict[str, Any], test: str, title: str) -> None:
    verdicts = {
        (name, other): _VERDICTS[tests[test]["verdict"]]
        for name, against in significance.items()
        for other, tests in against.items()
        if tests[test]
    }
    if verdicts:
        show()
        show(f"{title}; two-sided at the {LEVEL:.0%} level: the row against the column")
        rows = ([name, *(verdicts.get((name, other), "-") for other in significance)] for name in significance)
        show_table(["", *significance], rows)
