"""Render Findings as one HTML file that loads nothing from anywhere."""

import base64
import hashlib
import math
import shlex
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from qa_udfs.curation.selection.clauses import column_in_sql
from qa_udfs.curation.selection.command import option_words, select_command
from qa_udfs.report.findings import Findings, Sample, Step

BAND_STEPS = 10
AT_A_BAND = 6


def render(findings: Findings, audit: str | None = None) -> str:
    """`audit` is the table that the findings' suspects come from."""
    template, style, script = (
        (files(__package__) / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["count"] = "{:,}".format
    environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "separators": (",", ":")}
    options = {"query": findings.query, "audit": audit, "where": f"{column_in_sql(findings.by or '')} >= "}
    options = {key: value for key, value in options.items() if value}
    review = shlex.join(["qa-udfs", "review", findings.table, "decisions.csv", *option_words(options)])
    width = findings.steps[1].start - findings.steps[0].start
    data = {
        "by": findings.by,
        "steps": findings.steps,
        "groups": [table.rows for table in findings.groups],
        "warnings": findings.warnings,
        "photos": [[path, base64.b64encode(picture or b"").decode()] for path, picture in findings.photos],
        # The threshold goes inside the closing quote of each.
        "commands": {"command": select_command(findings.table, options), "review": review},
    }
    return environment.from_string(template).render(
        findings=findings,
        total=sum(each.rows for each in findings.statuses),
        scored=sum(step.rows for step in findings.steps),
        bands=_bands(findings.steps),
        decimals=max(1, -math.floor(math.log10(width) + 1e-9)),
        data=data,
        audit=audit,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _bands(steps: list[Step]) -> list[tuple[float, float, int, list[Sample]]]:
    """(start, end, rows, photos spread evenly through it), best band first."""
    bands = []
    firsts = range(0, len(steps) - 1, BAND_STEPS)
    for first in firsts:
        members = steps[first:] if first == firsts[-1] else steps[first : first + BAND_STEPS]
        pool = list(dict.fromkeys(sample for step in members for sample in (*step.lowest, *step.highest[::-1])))
        shown = min(AT_A_BAND, len(pool))
        end = steps[min(first + BAND_STEPS, len(steps) - 1)].start
        picks = [pool[(2 * n + 1) * len(pool) // (2 * shown)] for n in range(shown)]
        if picks:
            bands.append((members[0].start, end, sum(step.rows for step in members), picks[::-1]))
    return bands[::-1]
