import sys  # FORWARD

from qa_udfs.inputs.attachments import samples  # FORWARD
from qa_udfs.inputs.attachments.samples import Companion, ImageSample, SampleFinder  # noqa: F401  # FORWARD

sys.modules[__name__] = samples  # FORWARD
