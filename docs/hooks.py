"""The pages show the pictures in figures/, which MkDocs would not look for outside docs/."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File


def on_files(files: Any, config: Any) -> None:
    root = Path(config.docs_dir).parent
    for path in root.glob("figures/*.png"):
        files.append(File(f"figures/{path.name}", str(root), config.site_dir, False))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../figures/", "](figures/")
