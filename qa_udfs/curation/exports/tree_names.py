from qa_udfs.curation.exports.formats.folder.names import TreeNamer, name_in_export  # noqa: F401  # FORWARD
