from qa_udfs.curation.exports.formats.single_file import SingleFileExport, join_parts  # noqa: F401  # FORWARD
