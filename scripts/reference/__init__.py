"""The manual's reference pages, written from the code: python -m scripts.reference"""

import os
import re
from pathlib import Path

from scripts.reference import api, catalogue, commands, result_files, site_file

DOCS = Path(__file__).parents[2] / "docs"
FOLDER = DOCS / "reference"
_NOTICE = "<!-- Written by scripts/reference. Edit the code's docstrings, then run `make docs`. -->"


def pages() -> dict[Path, str]:
    """Docstrings link to a page by its file name alone, so its folder is added here."""
    names = {FOLDER / f"{each.__name__.rpartition('.')[2].replace('_', '-')}.md": each for each in _MODULES}
    places = {path.name: Path(os.path.relpath(path, FOLDER)).as_posix() for path in (*DOCS.rglob("*.md"), *names)}
    texts = {path: "\n\n".join([_NOTICE, *module.blocks()]) + "\n" for path, module in names.items()}
    return {path: re.sub(r"(?<=\]\()[\w-]+\.md", lambda name: places[name[0]], text) for path, text in texts.items()}


_MODULES = commands, site_file, catalogue, api, result_files
