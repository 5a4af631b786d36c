from qa_udfs.curation.exports.source_files import SourceFiles  # FORWARD

write_shared_files = SourceFiles.write_shared_files  # FORWARD
