"""A report is passed on, so it names files without their author's folders."""

import re
from pathlib import PureWindowsPath

_START = r"(?<![^\s'\"(=])"
# A folder's name may hold spaces, but does not run on from one file's name to the next.
_FOLDER = r"(?:(?!\.[a-z]{2,7}[,:;.)]? )[^/\\\n:]){0,200}[^/\\\s]"
_FROM_ROOT = re.compile(
    rf"{_START}(?:[A-Za-z]:|~|\.\.?|\\)?[/\\](?:(?!\s)(?:{_FOLDER})[/\\])*(?=\w)"
)
_ENDINGS = "csv|tsv|psv|txt|inp|xlsx?|xlsm|ods|parquet|json|gz|dat"
_RELATIVE = re.compile(rf"{_START}(?:[\w.=-]+[/\\])+(?=[\w =-]+\.(?:{_ENDINGS})\b)", re.IGNORECASE)


def file_name(path: str) -> str:
    """The last part of a path from any system."""
    return PureWindowsPath(path).name or path


def without_folders(text: str, source: str) -> str:
    """A message about data that were read from `source`."""
    if folder := source.removesuffix(file_name(source)):
        text = text.replace(folder, "") if len(folder) > 1 else text
    return _RELATIVE.sub("", _FROM_ROOT.sub("", text))
