"""ICC profiles for files that name their colour space by numbers: H.273 code points, or PNG's gamma and primaries."""

import struct
from functools import lru_cache

import numpy as np

# x and y of white, red, green and blue
Primaries = tuple[float, ...]
SRGB_PRIMARIES = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
_PRIMARIES = {
    9: (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),  # BT.2020
    11: (0.314, 0.351, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),  # DCI P3
    12: (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),  # Display P3
}
# Viewers show the curves of video (BT.601, 709 and 2020) as sRGB's.
_CURVES: dict[int, float | str] = {5: 2.8, 8: 1.0, 16: "pq", 17: 2.6, 18: "hlg"}
_D50 = np.array([0.9642, 1, 0.8249])
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
_HDR_WHITE_NITS = 203  # BT.2408
_KNEE = 0.75  # of white; the highlights of HDR are squeezed in above it


def linear_to_srgb(light: np.ndarray) -> np.ndarray:
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def profile_of_code_points(primaries: int, transfer: int) -> bytes | None:
    """None for sRGB, for its near relations, and for "unspecified"."""
    if primaries not in _PRIMARIES and transfer not in _CURVES:
        return None
    return make_profile(_PRIMARIES.get(primaries, SRGB_PRIMARIES), _CURVES.get(transfer, "srgb"))


def profile_of_gamma(gamma: float, primaries: Primaries | None) -> bytes | None:
    """None for what writers mean as sRGB (a gamma of about 2.2), and for numbers that make no colour space."""
    if not 0.9 < gamma < 3:
        return None
    is_usable = primaries and all(0 < each < 1 for each in primaries)
    if not (primaries and is_usable) or np.allclose(primaries, SRGB_PRIMARIES, rtol=0, atol=0.01):
        return None if abs(gamma - 2.2) < 0.1 else make_profile(SRGB_PRIMARIES, gamma)
    try:
        return make_profile(primaries, gamma)
    except (np.linalg.LinAlgError, struct.error):
        return None


@lru_cache(maxsize=32)
def make_profile(primaries: Primaries, curve: float | str) -> bytes:
    """A version 2 matrix profile. `curve` is a gamma, "srgb", "pq" or "hlg"."""
    x, y = np.reshape(primaries, (4, 2)).T
    points = np.stack([x / y, np.ones(4), (1 - x - y) / y])
    white, lights = points[:, 0], points[:, 1:] * np.linalg.solve(points[:, 1:], points[:, 0])
    adapted = np.linalg.solve(_BRADFORD, np.diag(_BRADFORD @ _D50 / (_BRADFORD @ white)) @ _BRADFORD @ lights)

    steps = np.rint(65535 * _light(curve) if isinstance(curve, str) else [256 * curve]).astype(">u2")
    tone = b"curv\0\0\0\0" + struct.pack(">I", len(steps)) + steps.tobytes()
    tags = {b"wtpt": _xyz(_D50)}
    for letter, point in zip((b"r", b"g", b"b"), adapted.T, strict=True):
        tags |= {letter + b"XYZ": _xyz(point), letter + b"TRC": tone}
    table, body, start = b"", b"", 132 + 12 * len(tags)
    for name, value in tags.items():
        table += struct.pack(">4sII", name, start + len(body), len(value))
        body += value + bytes(-len(value) % 4)
    header = struct.pack(">I4xI12s12x4s", start + len(body), 0x02400000, b"mntrRGB XYZ ", b"acsp")
    return (header.ljust(68, b"\0") + _xyz(_D50)[8:]).ljust(128, b"\0") + struct.pack(">I", len(tags)) + table + body


def _xyz(point: np.ndarray) -> bytes:
    return b"XYZ \0\0\0\0" + struct.pack(">3i", *(round(each * 65536) for each in point))


def _light(curve: str) -> np.ndarray:
    """The light, 0 to 1, of 1,024 even steps of the signal (IEC 61966-2-1, BT.2100)."""
    signal = np.linspace(0, 1, 1024)
    if curve == "srgb":
        return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
    if curve == "pq":
        power = signal ** (32 / 2523)
        nits = 10_000 * (np.maximum(power - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * power)) ** (8192 / 1305)
    else:
        scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)
        nits = 1000 * scene**1.2
    light = nits / _HDR_WHITE_NITS
    excess = np.maximum(light - _KNEE, 0) / (1 - _KNEE)
    return np.minimum(light, _KNEE) + (1 - _KNEE) * excess / (1 + excess)
