"""Build the site: python -m docs.site [FOLDER]. Any warning is an error."""

import argparse
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from sphinx.cmd.build import build_main

from docs.site import pages, r_reference, reference

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, default=pages.ROOT / "build" / "site")
folder = parser.parse_args().folder

# Pages of an earlier build would stay behind. Only a folder that Sphinx wrote is emptied.
if (folder / ".buildinfo").exists():
    shutil.rmtree(folder)

with TemporaryDirectory() as scratch:
    source = Path(scratch) / "source"
    pages.write(source)
    reference.write(source)
    r_reference.write(source)
    options = ["--fail-on-warning", "--quiet", "--conf-dir", str(Path(__file__).parent)]
    options += ["--doctree-dir", str(Path(scratch) / "doctrees")]
    if status := build_main([*options, str(source), str(folder)]):
        sys.exit(status)
print(f"The site is at {(folder / 'index.html').resolve().as_uri()}")
