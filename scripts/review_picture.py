"""Take the README's picture of `review`: python -m scripts.review_picture docs/review.png"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from qa_udfs.demo import make_demo
from tests.browser import chromium, press, running

_CUT = "--where", "quality >= 35", "--near-distinct"
# The page names the temporary folder in full.
_SHORTEN = """(folder) => {
    for (const id of ["command", "saved"]) byId(id).textContent = byId(id).textContent.replaceAll(folder, "");
}"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, chromium() as browser:
        make_demo(Path(home, "photos"))
        subprocess.run([sys.executable, "-m", "qa_udfs", "score", "photos", "scores"], cwd=home, check=True)
        with running(browser, "review", "scores", "decisions.csv", *_CUT, folder=home) as (_, page):
            page.set_viewport_size({"width": 1280, "height": 634})
            press(page, "ArrowDown", "k")
            page.locator("body:not(.provisional)").wait_for(timeout=60_000)
            page.evaluate(_SHORTEN, f"{Path(home).resolve()}/")
            Image.open(io.BytesIO(page.screenshot())).convert("RGB").save(sys.argv[1], optimize=True)
