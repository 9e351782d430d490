"""MkDocs hooks: bring in the files beside docs/, and write the API reference from `__all__`."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import nestpy

ROOT = Path(__file__).resolve().parents[1]
PAGES = {"index.md": "README.md"} | {name: name for name in ["CHANGELOG.md", "CONTRIBUTING.md"]}
MODULES = [nestpy, *filter(inspect.ismodule, (getattr(nestpy, name) for name in nestpy.__all__))]


def reference(module):
    members = {name: getattr(module, name) for name in module.__all__ if name[0] != "_"}
    names = [name for name, member in members.items() if not inspect.ismodule(member)]
    entries = [f"::: {module.__name__}.{name}" for name in names]
    return "\n\n".join([f"# {module.__name__}", inspect.getdoc(module), *entries])


def on_config(config):
    section = next(part["Reference"] for part in config.nav[1:] if "Reference" in part)
    section.insert(1, {"Modules": [f"api/{module.__name__}.md" for module in MODULES]})


def on_files(files, config):
    pages = {uri: (ROOT / name).read_text(encoding="utf-8") for uri, name in PAGES.items()}
    pages |= {f"api/{module.__name__}.md": reference(module) for module in MODULES}
    for uri, text in pages.items():
        files.append(File.generated(config, uri, content=text))
    for path in (ROOT / "examples").glob("*.*"):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown, page, **_):
    """Links are written to work in the repository, where docs/ is a folder down."""
    if page.file.src_uri == "reference.md":
        markdown = re.sub(r"(?m)^\| (`(nestpy[\w.]*)`)", r"| [\1](api/\2.md)", markdown)
    return re.sub(r"\]\((?:docs|\.\.)/", "](", markdown).replace("](README.md", "](index.md")
