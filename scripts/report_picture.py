"""Take the README's picture of a report: python -m scripts.report_picture REPORT.html docs/report.png"""

import io
import sys
from pathlib import Path

from PIL import Image

from tests.browser import chromium

# Only the slider and the images on either side of the cut, so that the README's commands stay on its first screen.
_STYLE = "#cut #groups, #cut .sides > :nth-child(n + 3) { display: none } #cut .bars.tall { height: 70px }"

if __name__ == "__main__":
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(Path(sys.argv[1]).absolute().as_uri())
        page.add_style_tag(content=_STYLE)
        # The command would show this machine's folders.
        page.evaluate(r"command.textContent = command.textContent.replace(/\S*\//, '')")
        Image.open(io.BytesIO(page.locator("#cut").screenshot())).convert("RGB").save(sys.argv[2], optimize=True)
