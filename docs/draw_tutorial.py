"""Run the tutorial's code, and keep the pictures that it saves (`make docs`)."""

import contextlib
import re
import runpy
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent

blocks = re.findall(r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL)
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    Path("tutorial.py").write_text("\n".join(blocks), encoding="utf-8")
    runpy.run_path("tutorial.py")
    for picture in Path().glob("*.png"):
        shutil.copy(picture, DOCS / "figures")
