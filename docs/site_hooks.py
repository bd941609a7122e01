"""MkDocs hooks. The pages are written to be read in the repository, and these adapt them to a site of their own."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

CODE_OR_MATH = re.compile(r"```.*?```|`[^`\n]*`|\$\$(?P<block>.+?)\$\$|\$(?P<inline>[^$\n]+)\$", re.S)
LINK_TO_SOURCE = re.compile(r"\[([^\]]+)\]\(\.\./[^)]*\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The README is the home page."""
    readme = (Path(config.docs_dir).parent / "README.md").read_text(encoding="utf-8")
    home = re.sub(r"\]\((?!https?:)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Formulas become MathML, so the site loads no script for them. A link to a source file becomes its text."""
    return CODE_OR_MATH.sub(_as_mathml, LINK_TO_SOURCE.sub(r"\1", markdown))


def _as_mathml(found: re.Match[str]) -> str:
    if not (formula := found["block"] or found["inline"]):
        return found[0]
    return convert(formula, display="block" if found["block"] else "inline")
