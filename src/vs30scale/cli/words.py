"""Ways of typing a flag that people expect, and that the parser does not know."""

import re
from collections.abc import Sequence

#: Flags that take every word up to the next flag, so that a shell's glob works after them.
_GREEDY = ("--dem", "--profiles", "--spt")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+),?")


def as_parsed(words: Sequence[str]) -> list[str]:
    return _with_greedy_flags_repeated(_with_box_joined(list(words)))


def _with_box_joined(words: list[str]) -> list[str]:
    """Turn ``--bbox 1 2 3 4``, as GDAL's programs take a box, into ``--bbox 1,2,3,4``."""
    if "--bbox" not in words:
        return words
    start = words.index("--bbox") + 1
    sides = words[start : start + 4]
    if len(sides) < 4 or not all(map(_NUMBER.fullmatch, sides)):
        return words
    return [*words[:start], ",".join(side.rstrip(",") for side in sides), *words[start + 4 :]]


def _with_greedy_flags_repeated(words: list[str]) -> list[str]:
    """Turn ``--dem a b`` into ``--dem a --dem b``."""
    spelled_out: list[str] = []
    greedy = None
    for word in words:
        if word.startswith("-") or word.lower().endswith(".toml"):
            flag = word.partition("=")[0]
            greedy = flag if flag in _GREEDY else None
        elif greedy and spelled_out[-1] != greedy:
            spelled_out.append(greedy)
        spelled_out.append(word)
    return spelled_out
