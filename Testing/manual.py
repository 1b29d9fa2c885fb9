"""The manual's pages, and what they name."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def unnamed(names, pages=PAGES):
    """Those that no page has in backticks."""
    text = "".join(map(prose, pages))
    return sorted(name for name in names if f"`{name}`" not in text)
