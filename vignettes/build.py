"""Run the pages in source/, and write them with their output and figures.

In a page, each ```python block is run and followed by what it prints, and each
{{ expression }} is replaced by its value. A reduced size changes lines such as `trials = 50`.

The figures of page.md are saved as figures/page-1.png and so on. The page shows each one itself,
with a text that describes it.

The vignette of the R package is built too: as a page here, and as HTML inside the package.
"""

import argparse
import contextlib
import io
import re
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

HERE = Path(__file__).resolve().parent
R_PACKAGE = HERE.parent / "r_compat"
R_VIGNETTE = R_PACKAGE / "vignettes" / "predreg.Rmd"
R_PAGE = "getting-started-in-r"
PIECE = re.compile(r"```python\n(?P<code>.*?)```\n|\{\{ (?P<value>.*?) \}\}", re.DOTALL)


def reduced(code):
    for name, value in {"trials": 2, "training_rows": 20, "how_many": 20}.items():
        code = re.sub(rf"^{name} = \d+$", f"{name} = {value}", code, flags=re.MULTILINE)
    return code


def build(source, target, quick):
    names, figures = {"__name__": "vignette"}, []

    def run(match):
        if match["value"]:
            return eval(f'f"""{{{match["value"]}}}"""', names)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(
                compile(reduced(match["code"]) if quick else match["code"], source.name, "exec"),
                names,
            )
        text = match.group()
        if printed.getvalue():
            lines = [line.rstrip() for line in printed.getvalue().splitlines()]
            text += "\n```text\n" + "\n".join(lines) + "\n```\n"
        for number in plt.get_fignums():
            figures.append(f"figures/{source.stem}-{len(figures) + 1}.png")
            plt.figure(number).savefig(target / figures[-1], dpi=90, metadata={"Software": None})
        plt.close("all")
        return text

    page = PIECE.sub(run, source.read_text(encoding="utf-8"))
    shown = re.findall(r"!\[[^\]]+\]\(([^)]+)\)", page)
    if shown != figures:
        raise SystemExit(f"{source.name} draws {figures}, but it shows {shown}.")
    (target / source.name).write_text(page, encoding="utf-8")


def r_has(*packages):
    code = f"for (p in c{(*packages, 'base')}) loadNamespace(p)"
    return bool(shutil.which("Rscript")) and not subprocess.run(["Rscript", "-e", code]).returncode


def knit(source, target):
    if not r_has("predreg", "knitr", "ggplot2", "MASS", "mgcv"):
        print(f"{source.name} was NOT built: that needs R with predreg, knitr, ggplot2 and mgcv.")
        return
    code = (
        "knitr::opts_chunk$set(error = FALSE); page <- knitr::knit(commandArgs(TRUE), quiet = TRUE)"
    )
    subprocess.run(["Rscript", "-e", code, source.resolve()], cwd=target, check=True)


def build_r_vignette(target):
    needed = ("predreg", "knitr", "markdown", "lme4", "parsnip", "recipes", "workflows")
    if not r_has(*needed):
        print(f"{R_PAGE} was NOT built: that needs R with {', '.join(needed)}.")
        return
    page = target.resolve() / f"{R_PAGE}.md"
    code = f"""
        stopifnot(predreg::predreg_available())
        knitr::opts_chunk$set(fig.path = "figures/{R_PAGE}-")
        page <- knitr::knit(commandArgs(TRUE)[1], commandArgs(TRUE)[2], quiet = TRUE)
    """
    subprocess.run(["Rscript", "-e", code.strip(), R_VIGNETTE, page], cwd=target, check=True)
    _, header, body = page.read_text(encoding="utf-8").split("---\n", 2)
    title = re.search(r"^title: (.*)", header, re.MULTILINE)[1]
    page.write_text(f"# {title}\n\n{body.lstrip()}", encoding="utf-8")

    copy_installed_vignette(R_PACKAGE if target == HERE else target / "r_compat")


def copy_installed_vignette(package):
    """Keep what R CMD build makes of the vignette, since R CMD INSTALL builds none from a folder.

    With the index in build/, installing the vignette does not even need knitr.
    """
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["R", "CMD", "build", R_PACKAGE], cwd=scratch, check=True)
        with tarfile.open(*Path(scratch).glob("*.tar.gz")) as archive:
            for name in ("inst/doc/predreg.Rmd", "inst/doc/predreg.html", "build/vignette.rds"):
                (package / name).parent.mkdir(parents=True, exist_ok=True)
                (package / name).write_bytes(archive.extractfile(f"predreg/{name}").read())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", help="names without a suffix; by default all")
    parser.add_argument("--quick", action="store_true", help="run at a reduced size")
    parser.add_argument("--into", type=Path, default=HERE, help="the folder to write to")
    arguments = parser.parse_args()
    plt.switch_backend("Agg")
    plt.rcParams["figure.constrained_layout.use"] = True
    pd.set_option("display.width", 100, "display.max_columns", 20)
    (arguments.into / "figures").mkdir(parents=True, exist_ok=True)
    for source in sorted((HERE / "source").iterdir()):
        if source.stem in (arguments.pages or [source.stem]):
            print(source.name, flush=True)
            if source.suffix == ".Rmd":
                knit(source, arguments.into)
            elif "ggplot2::" in source.read_text(encoding="utf-8") and not r_has("ggplot2"):
                print(f"{source.name} was NOT built: its data comes from R's ggplot2.")
            else:
                build(source, arguments.into, arguments.quick)
    if R_PAGE in (arguments.pages or [R_PAGE]):
        print(R_PAGE, flush=True)
        build_r_vignette(arguments.into)
