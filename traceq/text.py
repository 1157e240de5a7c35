"""Text from a trace, made safe to show."""

import re
import unicodedata


def printable(text: str) -> str:
    """Text from a trace, with the characters that would steer a terminal or reorder a line spelled out."""
    if text.isprintable():
        return text
    return "".join(
        c.encode("unicode_escape").decode() if unicodedata.category(c)[0] == "C" or c in "\u2028\u2029" else c
        for c in text
    )


def natural(name: str) -> str:
    """A sort key that puts disk2 before disk10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def shortened(name: str, most: int = 44) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2 - 1) :]}"
