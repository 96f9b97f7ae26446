"""Soil groups from USCS symbols and from descriptions."""

import re

import numpy as np
import pandas as pd

from vs30scale.tables.table import Texts

UNKNOWN = "unknown"

_USCS = re.compile(r"(G[WPMC]|S[WPMC]|M[LHI]|C[LHI]|O[LHI]|PT)(?:\s*[-/]\s*[A-Z]{2})?")
_GROUP_OF_SYMBOL = {"G": "gravel", "S": "sand", "M": "silt", "C": "clay", "O": "clay", "P": "clay"}
_WORDS = {
    "rock": r"\w{3,}stone|(?:bed)?rock|chalk|shale|slate|coal|granite|basalt|schist|gneiss|tuff",
    "gravel": "gravels?|cobbles?|boulders?",
    "sand": "sands?",
    "silt": "silts?|loess",
    "clay": "clays?|peat|mud|marl",
}
_NOUN = re.compile(
    "|".join(rf"\b(?P<{group}>{words})\b" for group, words in _WORDS.items()), re.IGNORECASE
)
_MINOR_PARTS = re.compile(r"[.;(]|\b(?:with|trace|occasional|some)\b", re.IGNORECASE)
_CHINESE = {"岩": "rock", "砾": "gravel", "卵石": "gravel", "砂": "sand", "粉土": "silt"}
_CHINESE |= dict.fromkeys(("黏土", "粘土", "淤泥"), "clay")


def soil_group(text: str) -> str:
    """One of gravel, sand, silt, clay (with peat and organic soil), rock and unknown."""
    symbol = _USCS.fullmatch(text.upper()) or re.search(rf"\({_USCS.pattern}\)", text)
    if symbol := symbol or re.match(rf"{_USCS.pattern}\s*[:,-]\s", text):
        return _GROUP_OF_SYMBOL[symbol[1][0]]
    # British logs put the main soil in capitals; brackets hold the formation, "(LONDON CLAY)".
    main_part = _MINOR_PARTS.split(text)[0]
    in_capitals = [n for n in _NOUN.finditer(re.sub(r"\(.*?\)", "", text)) if n[0].isupper()]
    if in_capitals and not text.isupper():
        return str(in_capitals[0].lastgroup)
    # In "flint gravel" and "sand and gravel" alike, the last noun will do.
    if nouns := list(_NOUN.finditer(main_part)):
        return str(nouns[-1].lastgroup)
    if noun := _NOUN.search(text):
        return str(noun.lastgroup)
    return next((group for word, group in _CHINESE.items() if text.endswith(word)), UNKNOWN)


def soil_groups(cells: Texts) -> Texts:
    codes, distinct = pd.factorize(cells)
    return np.array([soil_group(text) for text in distinct], dtype=object)[codes]
