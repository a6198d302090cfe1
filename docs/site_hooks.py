"""What the site needs beyond the Markdown: typeset equations, and the repository's files that it links to."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")
EQUATION = re.compile(r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    """As text, which a browser shows and does not download."""
    for name in {
        name for page in files.documentation_pages() for name in OUTSIDE.findall(page.content_string)
    }:
        files.append(File.generated(config, f"files/{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, **_):
    return OUTSIDE.sub(r"](files/\1.txt)", markdown)


def on_page_content(content, **_):
    """Browsers typeset MathML themselves, with no script and no network."""
    return EQUATION.sub(
        lambda found: convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline"),
        content,
    )
