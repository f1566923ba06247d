"""Pieces of Markdown."""

from collections.abc import Iterable, Sequence


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(one_line(cell).replace("|", "\\|") for cell in each) + " |" for each in lines)


def anchor(heading: str) -> str:
    return heading.lower().replace(".", "").replace(" ", "-")
