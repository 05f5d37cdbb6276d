"""``python -m jaxring`` is the ``jaxring`` command."""

from jaxring.cli.main import app

app(prog_name="jaxring")
