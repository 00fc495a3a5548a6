"""Small notebooks and books for the tests of the book's machinery."""

import shutil

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from outagelib.compendium.sources import root


def code(source, *tags):
    return new_code_cell(source, metadata={"tags": list(tags)} if tags else {})


def text(source):
    return new_markdown_cell(source)


def write_notebook(path, *cells):
    """Write a titled notebook that asks for a kernel which no machine has."""
    path.parent.mkdir(parents=True, exist_ok=True)
    kernelspec = {"name": "absent", "display_name": "Absent", "language": "python"}
    cells = [text(f"# {path.stem.title()}"), *(code(c) if isinstance(c, str) else c for c in cells)]
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernelspec}), path)
    return path


def write_book(folder, notebooks, intro="# A tiny book\n"):
    """Write a book with the project's own configuration and the given ``{name: cells}``."""
    shutil.copytree(root() / "book" / "_static", folder / "book" / "_static")
    shutil.copyfile(root() / "_config.yml", folder / "_config.yml")
    (folder / "book" / "references.bib").touch()
    (folder / "book" / "intro.md").write_text(intro, encoding="utf-8")
    chapters = "".join(f"- file: notebooks/{name}\n" for name in notebooks)
    toc = "format: jb-book\nroot: book/intro\n" + (chapters and f"chapters:\n{chapters}")
    (folder / "_toc.yml").write_text(toc)
    for name, cells in notebooks.items():
        write_notebook(folder / "notebooks" / f"{name}.ipynb", *cells)
    return folder


def printed(path):
    """Return all that the notebook at `path` has printed."""
    cells = nbformat.read(path, as_version=4).cells
    return "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", []))


def snapshot(folder):
    """Return the contents of every file under `folder`."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
