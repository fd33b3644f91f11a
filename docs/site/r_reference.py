"""Add the help pages of the R package, if R is installed."""

import shutil
import subprocess
from pathlib import Path

from docs.site.pages import ROOT, menu

INTRODUCTION = """# R reference

If you are new to predreg, [install it](../index.md#in-r) and read
[Getting started in R](../vignettes/getting-started-in-r.md), which is also `vignette("predreg")`.
[The R package](../docs/r.md) has the details of each kind of model, and the R name for each Python
name in the manual. In R, `help(package = "predreg")` lists the help pages.

"""


def write(source):
    folder = source / "r"
    folder.mkdir()
    index = folder / "index.md"
    if shutil.which("Rscript"):
        script = Path(__file__).with_name("help_pages.R")
        subprocess.run(["Rscript", script, ROOT / "r_compat" / "man", folder], check=True)
        names = sorted(page.stem for page in folder.glob("*.md") if page != index)
        listing = index.read_text(encoding="utf-8") + menu({name: name for name in names})
    else:
        listing = "The help pages are not on this site, because it was built without R.\n"
        print(listing, end="")
    index.write_text(INTRODUCTION + listing, encoding="utf-8")
