"""MkDocs hooks that make the plain Markdown pages come out right on the site."""

import inspect
import re

import spinfilter as sf

API_ENTRY = re.compile(r"^### `(\w+)`\n\n```text\n.*?^```$", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"(^```.*?^```|(?<=\n\n)(?: {4}[^\n]*\n)+|`[^`\n]+`)", re.MULTILINE | re.DOTALL)


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        markdown = API_ENTRY.sub(_mkdocstrings_entry, markdown)
    parts = CODE.split(markdown)
    # Unlike GitHub, Python-Markdown would set the text between two T₂* in italics, and would show
    # the backslash of a table's \| in code.
    parts[0::2] = [re.sub(r"(?<=[₂2])\*(?!\*)", r"\\*", text) for text in parts[0::2]]
    parts[1::2] = [code.replace(r"\|", "|") for code in parts[1::2]]
    return "".join(parts)


def _mkdocstrings_entry(match):
    """It keeps the entry's short anchor, so that one link works on the site and off it."""
    name = match[1]
    module = inspect.unwrap(getattr(sf, name)).__module__
    return f'<div id="{name}"></div>\n\n::: {module}.{name}'
