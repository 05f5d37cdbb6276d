"""What every page has in common: text stays text, no folder is named, and nothing is fetched."""

import base64
import hashlib
from functools import partial
from pathlib import Path

import jinja2

from jaxring.errors import printable
from jaxring.report.privacy import without_folders


def environment_for(source: str, *folders: Path) -> jinja2.Environment:
    """That of a page about the data in `source`, with any further folders of templates."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([*folders, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["private"] = partial(without_folders, source=source)
    return environment


def digest_of(script: str) -> str:
    """A page allows only the script that has this digest."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
