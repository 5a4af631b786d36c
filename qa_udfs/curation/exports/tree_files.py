from qa_udfs.curation.exports.formats.folder.writer import TreeFiles  # noqa: F401  # FORWARD
