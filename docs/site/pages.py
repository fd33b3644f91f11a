"""Copy the Markdown pages for Sphinx, and add what only the site needs.

The pages are plain Markdown, so that they read well on a git host. The site's menus come from the
lists of links in docs/README.md and vignettes/README.md: to add a page, list it there.
"""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]
# The bar at the top of every page.
SECTIONS = {
    "Manual": "docs/index",
    "Examples": "vignettes/index",
    "Python reference": "docs/api",
    "R reference": "r/index",
}
# A list of contents mentions every subject, and would come first in most searches.
UNSEARCHED = "---\nno-search: true\n---\n"
ENTRY = re.compile(r"^- \[(?P<title>.+?)\]\((?P<page>[\w-]+)\.md\): (?P<text>.*(?:\n  .*)*)", re.M)
PICTURE = re.compile(r"!\[(?P<description>[^\]]*)\]\((?P<file>[^)]+)\)")


def write(source):
    """Fill the folder that Sphinx reads. It has the layout of the repository, so links hold."""
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]:
        copy(page, source)
    for figures in [*ROOT.glob("docs/figures"), *ROOT.glob("vignettes/figures")]:
        shutil.copytree(figures, source / figures.relative_to(ROOT))
    append(source / "index.md", menu(SECTIONS))
    add_menus(source / "docs" / "index.md")
    add_menus(source / "vignettes" / "index.md")
    make_gallery(source / "vignettes" / "index.md")


def copy(page, source):
    """Copy a page. A git host opens a folder at README.md, and a web server at index.html."""
    target = source / page.relative_to(ROOT).with_name(page.name.replace("README", "index"))
    target.parent.mkdir(parents=True, exist_ok=True)
    text = re.sub(r"(\]\([./\w]*)README\.md", r"\1index.md", page.read_text(encoding="utf-8"))
    target.write_text(text, encoding="utf-8")


def append(page, text):
    with page.open("a", encoding="utf-8") as file:
        file.write(text)


def menu(pages, caption=None):
    """Return a table of contents for the side bar, from the title and the name of each page."""
    lines = ["```{toctree}", ":hidden:"]
    if caption:
        lines.append(f":caption: {caption}")
    lines += [f"{title} <{name}>" for title, name in pages.items()]
    return "\n" + "\n".join(lines) + "\n```\n"


def add_menus(index):
    """Make a menu of the list under each heading, and one of any pages that no list has."""
    _, *parts = re.split(r"^## (.*)\n", index.read_text(encoding="utf-8"), flags=re.M)
    listed = {"index", *(Path(name).name for name in SECTIONS.values())}
    menus = ""
    for heading, text in zip(parts[::2], parts[1::2], strict=True):
        pages = {entry["title"]: entry["page"] for entry in ENTRY.finditer(text)}
        listed.update(pages.values())
        menus += menu(pages, heading)
    others = [page for page in sorted(index.parent.glob("*.md")) if page.stem not in listed]
    if others:
        menus += menu({title_of(page): page.stem for page in others}, "More")
    # Under the title, so that the menus do not belong to the last heading.
    title, _, rest = index.read_text(encoding="utf-8").partition("\n")
    index.write_text(f"{UNSEARCHED}{title}\n{menus}{rest}", encoding="utf-8")


def title_of(page):
    return page.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def make_gallery(index):
    """Turn each list of pages into a grid of cards, with the first picture of each page."""

    def card(entry):
        lines = [f":::{{grid-item-card}} {entry['title']}", f":link: {entry['page']}"]
        lines += [":link-type: doc", f":link-alt: {entry['title']}"]
        page = index.with_name(f"{entry['page']}.md").read_text(encoding="utf-8")
        text = " ".join(entry["text"].split())
        lines += ["", text[0].upper() + text[1:]]
        if picture := PICTURE.search(page):
            lines += ["", picture.group()]
        return "\n".join([*lines, ":::"])

    def grid(entries):
        return f"::::{{grid}} 1 2 2 2\n:gutter: 3\n\n{ENTRY.sub(card, entries.group())}::::\n"

    text = re.sub(r"(?:^(?:- |  ).*\n)+", grid, index.read_text(encoding="utf-8"), flags=re.M)
    index.write_text(text, encoding="utf-8")
