"""What the papers' feature sets all start from."""

from qa_udfs.features.memo import once_a_photo
from qa_udfs.features.planes import SMALLEST_SIDE, Plane, at_least, centred
from qa_udfs.imaging.photo import Photo


@once_a_photo
def centred_luma(photo: Photo) -> Plane:
    """Float32 around zero. It is shared, so it must not be written to."""
    return centred(at_least(photo.luma, SMALLEST_SIDE))
