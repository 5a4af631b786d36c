"""`review`: serve a page that shows what a selection keeps and drops, and on which to overrule it."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

from threadpoolctl import threadpool_limits

from qa_udfs.commands.select_inputs import CutInputs
from qa_udfs.commands.select_outputs import refuse_options
from qa_udfs.console import counted, say, show
from qa_udfs.curation.audit.joining import with_audit
from qa_udfs.curation.image_store import ImageStore
from qa_udfs.curation.queries.columns import with_queries
from qa_udfs.curation.selection.command import export_format, select_command
from qa_udfs.curation.selection.options import Selection
from qa_udfs.curation.selection.recipes import read_recipe
from qa_udfs.labelling import server
from qa_udfs.labelling.label_file import LabelFile, writable_path
from qa_udfs.labelling.previews import Previews
from qa_udfs.labels.reader import DECISION
from qa_udfs.review.classes import find_choices
from qa_udfs.review.counting import CutCounter
from qa_udfs.review.recounts import recounting
from qa_udfs.review.session import Review


def review(
    scores_location: str,
    decisions: str,
    options: Mapping[str, Any],
    *,
    sample: int | None = None,
    port: int = 0,
    browser: bool = True,
) -> None:
    """`options` are those of `select`, as `Selection.of` takes them."""
    selection = Selection.of({**options, "decisions": decisions})
    cut, format = selection.cut, export_format(selection.recipe)
    refuse_options(selection, format)
    inputs = CutInputs(scores_location, cut)
    path = writable_path(str(cut.decisions), *(each.location for each in inputs.tables))
    file = LabelFile(path, ratings=False, column=DECISION)
    file.labels()
    if selection.recipe_file and (own := read_recipe(selection.recipe_file).get("decisions")) and own != cut.decisions:
        say(f"warning: the recipe's decisions are left out; to go on with them, name {own} in place of {decisions}")
    dropped = {"dropped": selection.export.dropped} if selection.export.dropped else {}
    command = select_command(inputs.tables[0].location, {**selection.recipe, **dropped})

    with inputs.opened() as (scores, others, audit), tempfile.TemporaryFile() as copies, ExitStack() as stack:
        scores, unaudited = with_audit(scores, audit, notes=True) if audit else (scores, [])
        scores, notes = with_queries(scores, cut.query, stack)
        choices, store = find_choices(scores, can_export=format != "txt"), ImageStore(copies)
        counter = CutCounter(scores, cut, others, choices, store, sample)
        session = Review(file, cut, choices, command, cut.ranking_column(scores))
        # The decoders start while Spark counts.
        previews = stack.enter_context(closing(Previews(lambda row: store.item(session.place(row)), session.hashes)))
        first = counter.count(session.readings())
        session.adopt(first, session.index_for(first))
        for warning in (*unaudited, *notes, *counter.first_warnings, *first.warnings):
            say(f"warning: {warning}")
        say(f"{session.summary()} Ctrl-C ends the review.")
        with threadpool_limits(1), recounting(session, counter):
            server.serve(session, previews, port, browser=browser)
    show(f"{decisions} has {counted(len(file.labels()), 'decision')}. Next: {command}")
