"""Find the zeros that a bad sector or a missing piece of a download leaves in a JPEG. libjpeg decodes them."""

from qa_udfs.imaging.jpeg.segments import END, HUFFMAN_TABLES, JpegHeader

_HOLE = bytes(64)  # more than two blocks in which every coefficient is the same
_END_OF_BLOCK = 0


def has_hole(data: bytes, header: JpegHeader) -> bool:
    """Whether zeros interrupt a sequential scan in which they stand for blocks that no picture has."""
    frame, start = header.frame, header.scan.end
    if not frame.is_sequential or frame.is_arithmetic or header.scan.body[0] != len(frame.components):
        return False
    hole = data.find(_HOLE, start)
    if hole < 0 or _zeros_can_be_plain(header) or data.find(END, start, hole) >= 0:
        return False
    end = data.find(END, hole)
    rest = data[hole : max(end, 0)].lstrip(b"\0")
    # Zeros before a marker may be padding, and those with little after them may lie among stray bytes.
    return not rest.startswith(b"\xff") and len(rest) > max((end - start) // 8, 4096)


def _zeros_can_be_plain(header: JpegHeader) -> bool:
    """In an optimised table the code of all zeros may end a block, so that a plain background is written as zeros."""
    for marker, body, _, _ in header.needed:
        while marker == HUFFMAN_TABLES and len(body) > 17:
            if body[0] == 0x10 + (header.scan.body[2] & 15) and body[17] == _END_OF_BLOCK:
                return True
            body = body[17 + sum(body[1:17]) :]
    return False
