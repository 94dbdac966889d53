"""The generated parts of a page that is otherwise written by hand."""

import re

BEGIN, END = "<!-- make bench writes from here -->\n", "<!-- to here -->\n"
NEXT = "<!-- next -->\n"  # In a template, between one part and the next.


def fill(path, text):
    """Put each part of `text` between the next pair of marks in the file, and return its path."""
    kept = re.split(f"{BEGIN}.*?{END}", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    parts = [f"{BEGIN}\n{part.strip()}\n\n{END}" for part in text.split(NEXT)]
    pairs = zip(kept, [*parts, ""], strict=True)
    path.write_text("".join(before + part for before, part in pairs), encoding="utf-8")
    return path
