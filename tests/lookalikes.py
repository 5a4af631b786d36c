"""Different images that are drawn from one template."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont


def _words(random, letters):
    return "".join(random.choice(list("eeettaaooiinnsshrdlucmwfgyp     "), letters)).strip()


def page(number, lines=24):
    """Pages of one book: the same heading, margins and lines, and other words."""
    random, image = np.random.default_rng(number), Image.new("RGB", (420, 600), "white")
    draw, pitch = ImageDraw.Draw(image), 480 / lines
    draw.text((130, 25), "THE SAME BOOK", "black", ImageFont.load_default(20))
    for line in range(lines):
        draw.text((40, 70 + pitch * line), _words(random, 200), "black", ImageFont.load_default(0.7 * pitch))
    draw.rectangle((380, 60, 420, 600), "white")
    return image


def bottle(number, glass=(40, 90, 50)):
    """One bottle on white, with another label each time."""
    random, image = np.random.default_rng(number), Image.new("RGB", (400, 400), "white")
    draw = ImageDraw.Draw(image)
    draw.rectangle((185, 30, 215, 150), glass)
    draw.rounded_rectangle((150, 130, 250, 380), 30, glass)
    draw.rectangle((153, 220, 247, 330), (235, 225, 200))
    for line in range(3):
        draw.text((200, 240 + 34 * line), _words(random, 6).upper(), "black", ImageFont.load_default(20), "mm")
    return image
