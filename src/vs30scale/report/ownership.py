"""Telling our own page from a user's file of the same name."""

from vs30scale.engine.result import REPORT
from vs30scale.engine.storage import Folder

_MARK = b'<meta name="generator" content="vs30scale'


def holds_our_report(folder: Folder) -> bool:
    return _MARK in (folder.read(REPORT) or b"")[:4096]
