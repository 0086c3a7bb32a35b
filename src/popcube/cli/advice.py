"""Keep advice possible: a command prints only the flags that it has.

The library's messages name flags, and do not know which command will print them. Where that
command lacks one, the option is named in plain words, with the command that takes it.
"""

import re
from collections.abc import Mapping
from typing import Any

from popcube.cli.reading_flags import FLAGS

FLAG = re.compile(r"(?<![\w'\"/-])--[a-z][a-z-]*[a-z]\b")
_READERS_MARK = re.compile(r" \(catalog key \w+\)")
_READING_HELP = {text for *_, text in FLAGS.values()}


def flags_of(command: Any, *, reading_only: bool = False) -> set[str]:
    """A command's flags; or only the table reader's, some of whose names have other uses."""
    return {
        flag
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if not reading_only or getattr(parameter, "help", None) in _READING_HELP
    } | {"--help"}


def for_command(text: str, name: str, commands: Mapping[str, Any]) -> str:
    """``text`` as the command ``name`` can print it."""
    if "--" not in text:
        return text
    is_readers = bool(_READERS_MARK.search(text))
    own = flags_of(commands[name], reading_only=is_readers and name != "ingest")
    own |= {"--year"} if name == "check" else set()  # it also dates a table
    homes: list[str] = []

    def plain(found: re.Match[str]) -> str:
        spelt_out = re.findall(r"popcube (\w+)(?:(?!\. )[^`;])*$", text[: found.start()])
        if found[0] in (flags_of(commands[spelt_out[0]]) if {*spelt_out} & {*commands} else own):
            return found[0]
        others = [x for x in commands if x != name and found[0] in flags_of(commands[x])]
        if not others:
            return found[0]  # it is the user's own text
        homes.append("ingest" if is_readers and "ingest" in others else others[0])
        return f"the option {found[0][2:]}"

    said = FLAG.sub(plain, text)
    if not homes:
        return text
    said = said if name == "run" else _READERS_MARK.sub("", said)
    if f"popcube {homes[0]}" in text:
        return said
    if homes[0] == "ingest":
        return f"{said} For that, read the table with `popcube ingest`, and give its cube here."
    return f"{said} That option belongs to `popcube {homes[0]}`."
