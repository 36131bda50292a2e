"""Remake the manual's pictures, and the output that it shows. It takes several minutes.

    python docs/_tools/pictures.py [NAME ...]

A name is that of a page or an example, such as "tutorials/points" or "jura". SPDE_SPHERE_DATA must name the real data.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
import pages
from pages import DOCS, PAGES, ROOT
from PIL import Image

_WIDTH = 1500  # pixels: twice that of the site's text
_QUALITY = 82  # of WebP, at which small labels stay sharp
# The arguments of each example in the gallery. Long ones run at a smaller size than their default.
_EXAMPLES = {
    "core_direct": "dynamo_snapshot.dat",
    "core_field": "",
    "core_swarm": "swarm_a_2018.txt swarm_b_2018.txt --training dynamo_snapshot.dat --count 100",
    "core_synthetic": "swarm_a_2018.txt dynamo_snapshot.dat",
    "jura": "jura_prediction.csv jura_validation.csv",
    "lithosphere": "--level 6 --degree 60 --places 6000 --altitude 700",
    "loaloa": "loaloa.csv",
    "marmousi": "marmousi.txt marmousi_random_cells.txt",
    "ocean_temperature": "argo_2016.csv",
    "secular_variation": "gvo_swarm_12month_sv.csv CHAOS-7_core.shc --level 3 --last-year 2018 --every 3",
    "spde_simulation": "",
    "sst_infilling": "",
    "sst_record": "ersst5_2010_2020.nc --years 1 --level 4 --members 2",
    "two_sources": "",
}


def remake_page(page: Path, folder: Path) -> None:
    """Run a page. A text block right after a block of code is filled with what that printed."""
    text = page.read_text(encoding="utf-8")
    outputs = []
    printed_before, end_before = "", 0
    for block, printed in pages.run(page, folder):
        if block.language == "text" and text[end_before : block.span[0]].split() == ["```", "```text"]:
            outputs.append((block.span, printed_before))
        printed_before, end_before = printed, block.span[1]
    for (start, end), printed in reversed(outputs):
        text = text[:start] + re.sub(r" +$", "", printed, flags=re.MULTILINE) + text[end:]
    page.write_text(text, encoding="utf-8")


def remake_example(name: str, folder: Path) -> None:
    """Run an example."""
    script = ROOT / "examples" / f"{name}.py"
    subprocess.run([sys.executable, script, *_EXAMPLES[name].split(), "--output", "."], cwd=folder, check=True)


def keep_pictures(folder: Path, shown_in: Path) -> None:
    """Store those of the folder's pictures that a page shows."""
    for path in folder.glob("*.png"):
        if f"images/{path.stem}.webp" in shown_in.read_text(encoding="utf-8"):
            picture = Image.open(path).convert("RGB")
            picture.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
            picture.save(DOCS / "images" / f"{path.stem}.webp", quality=_QUALITY, method=6)


def main() -> None:
    """Remake what is named, or all."""
    matplotlib.use("Agg")
    illustrated = {
        page.relative_to(DOCS).with_suffix("").as_posix(): page
        for page in PAGES
        if page.is_relative_to(DOCS) and "```text" in page.read_text(encoding="utf-8")
    }
    data = Path(os.environ["SPDE_SPHERE_DATA"]).resolve()
    os.environ["SPDE_SPHERE_DATA"] = str(data)
    for name in sys.argv[1:] or [*illustrated, *_EXAMPLES]:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            pages.furnish(folder, data)
            if name in _EXAMPLES:
                remake_example(name, folder)
            else:
                remake_page(illustrated[name], folder)
            keep_pictures(folder, illustrated.get(name, DOCS / "gallery.md"))


if __name__ == "__main__":
    main()
