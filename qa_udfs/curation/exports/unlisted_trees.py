from qa_udfs.curation.exports.formats.folder.export import unlisted_files  # noqa: F401  # FORWARD
