"""Tell a title at the top of a plan or setup from a setting that was mistyped."""

import difflib
import itertools
import re
from collections.abc import Collection

_VALUE = re.compile(r"""[+-]?\.?\d[\d.,_:x×]*(?:[ed][+-]?\d+)?|["'].*|\S+\.py|true|false""")
_LOOKED_AT = 200
"""Characters of a line."""


def is_title(
    line: str, keys: Collection[str], tables: Collection[str], words: Collection[str]
) -> bool:
    """Say whether a line that is not TOML can be skipped without losing a setting.

    It cannot if it is a key with nothing but values after it, or a broken table header. Keys,
    table names and `words`, the values that are neither numbers nor quoted, may be misspelt.
    """
    if re.match(r"\s*(?://|[;%!]|-- )", line):  # A comment, as other languages write it.
        return True
    line = re.split(r"#|\s(?://|[;%!])", line[:_LOOKED_AT])[0].strip()
    if re.search(r"[\[\]]|^\(.*\)$|^\{.*\}$", line) and _resembles(line.strip("[](){} "), tables):
        return False
    if re.fullmatch(r"=\s*[^=\s][^=]*|[\w-]+\s*:\s*[\d.]+", line):
        return False
    # "random seed = 7" is a setting, and "Study N = 3" is a title.
    assigned = re.fullmatch(r"(?:[a-z_]+ +){1,2}[\w-]+ *=(.*)", line)
    if assigned and _all_values(_tokens(assigned[1]), words):
        return False
    tokens = _tokens(line)
    # A key may be typed as two words, as in "measure every 10", or run into its value: "seed7".
    splits = [("_".join(tokens[:n]), tokens[n:]) for n in (1, 2)]
    if tokens and (joined := re.fullmatch(r"([a-z_-]+?)[_-]?(\d.*)", tokens[0])):
        splits.append((joined[1], [joined[2], *tokens[1:]]))
    for key, rest in splits:
        values = [token for token in rest if token not in ("is", "to")]
        # Without a value, "seed" is a setting that was cut short, but "Speed" is a title.
        begun = any(_all_values([value], words) for value in values) or key in map(_fold, keys)
        if begun and _resembles(key, keys) and _all_values(values, (*words, *keys)):
            return False
    return True


def mentioned_keys(title: str, keys: Collection[str], words: Collection[str]) -> list[str]:
    """Return the keys that a value follows in a title, as in "Second study, seed 7"."""
    tokens, spelling = _tokens(title[:_LOOKED_AT]), {_fold(key): key for key in keys}
    return [
        spelling[_fold(key)]
        for key, value in itertools.pairwise(tokens)
        if _fold(key) in spelling and _all_values([value], words)
    ]


def _fold(word: str) -> str:
    return word.lower().replace("-", "_")


def _tokens(line: str) -> list[str]:
    found = re.findall(r""""[^"]*"?(?!\w)|[^\s=:;,<>()\[\]{}*`]+""", line.lower())
    return [token for token in found if re.search(r"\w", token)]


def _resembles(word: str, known: Collection[str]) -> bool:
    folded = [_fold(each) for each in known]
    return bool(difflib.get_close_matches(_fold(word).strip("\"'"), folded, 1, cutoff=0.75))


def _all_values(tokens: list[str], words: Collection[str]) -> bool:
    return all(_VALUE.fullmatch(token) or _resembles(token, words) for token in tokens)
