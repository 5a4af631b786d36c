from qa_udfs.curation.exports.formats.folder.export import write_partition  # noqa: F401  # FORWARD
