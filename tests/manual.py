"""The manual's pages as data: their code blocks, and the names that the reference lists."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def read_page(page):
    return (ROOT / "book" / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read_page(page), flags=re.M | re.S)


def _public_names():
    for directive in "\n".join(blocks("api.md", r"\{eval-rst\}")).split("\n\n"):
        names = re.findall(r"\bccrnoma\.[\w.]+", directive)
        if directive.startswith(".. automodule"):
            members = directive.partition(":members:")[2].split(",")
            names = [f"{names[0]}.{member.strip()}" for member in members]
        yield from names


def _book_names():
    rows = re.findall(r"^\| `(ccrnoma_book\.[\w.]+)` \|(.*?)\|", read_page("api.md"), flags=re.M)
    for module, cell in rows:
        yield from (f"{module}.{name}" for name in re.findall(r"`(\w+)`", cell))


PUBLIC_NAMES, BOOK_NAMES = set(_public_names()), set(_book_names())
