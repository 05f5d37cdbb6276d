"""Windows leaves ~ and wildcards to each program. Only the names of files are expanded here."""

import glob
import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any


def with_files_expanded(words: Sequence[str], commands: Any) -> list[str]:
    """The words of a command line. A formula such as "~ age * year" stays as it was typed."""
    command = commands.get(words[0]) if words else None
    if command is None:
        return list(words)
    takes_text = {
        flag
        for parameter in command.params
        if not getattr(parameter, "is_flag", False) and parameter.metavar not in ("FILE", "DIR")
        for flag in parameter.opts
    }
    expanded = [words[0]]
    for before, word in pairwise(words):
        if before in takes_text or word.startswith("-"):
            expanded.append(word)
        else:
            path = os.path.expandvars(os.path.expanduser(word))
            matches = [] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True))
            expanded += matches or [path]
    return expanded
