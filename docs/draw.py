"""Run the tutorials and keep their pictures, with few enough colours to be small in git."""

import contextlib
import re
import sys
from pathlib import Path

import matplotlib
from PIL import Image

DOCS = Path(__file__).resolve().parent
matplotlib.use("agg")
matplotlib.rcParams["figure.figsize"] = 7, 3.6

with contextlib.chdir(DOCS / "pictures"):
    for name in sys.argv[1:] or ["desk", "insurer", "tranche"]:
        text = (DOCS / f"tutorial-{name}.md").read_text(encoding="utf-8")
        exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", text)), {"__name__": "__main__"})
        for picture in re.findall(r"\(pictures/(.*?)\)", text):
            small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
            small.save(picture, optimize=True)
