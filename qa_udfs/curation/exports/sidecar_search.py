import sys  # FORWARD

from qa_udfs.curation.exports import samples  # FORWARD
from qa_udfs.curation.exports.samples import with_samples  # noqa: F401  # FORWARD

sys.modules[__name__] = samples  # FORWARD
