"""From an engine's command line to its words."""

import os
import re
import shlex

from boardgym.util.checks import BoardgymError, brief

IS_WINDOWS = os.name == "nt"
_WORD = re.compile(r"""\s*+(?:'([^']*+)'|((?:\\[\\"]|[^\s"]|"(?:\\[\\"]|[^"])*+")++))(?!\S)""")
_QUOTE = re.compile(r'(\\*)"')


def split_command(command: str) -> list[str]:
    """By the rules of this system, and with `~` expanded in the program's path."""
    try:
        words = _split_for_windows(command.strip()) if IS_WINDOWS else shlex.split(command.strip())
    except (ValueError, AttributeError, TypeError):
        words = []
    if not words:
        raise BoardgymError(f"Cannot read the command {brief(command)}. Check its quotes.")
    return [os.path.expanduser(words[0]), *words[1:]]


def _split_for_windows(command: str) -> list[str]:
    """Backslashes escape only before a double quote. Single quotes count only around a word."""

    def unquoted(match: re.Match[str]) -> str:
        pairs, odd = divmod(len(match[1]), 2)
        return "\\" * pairs + '"' * odd

    words, at = [], 0
    while at < len(command):
        if (word := _WORD.match(command, at)) is None:
            raise ValueError
        words.append(_QUOTE.sub(unquoted, word[2]) if word[2] else word[1])
        at = word.end()
    return words
