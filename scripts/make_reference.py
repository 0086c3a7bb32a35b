"""Write docs/reference from the commands' help and the public docstrings.

python scripts/make_reference.py
"""

import inspect
import re
from pathlib import Path

import typer

import popcube
from popcube.cli.main import app

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
MADE = "<!-- Made by scripts/make_reference.py; change the source, then run `make docs`. -->"


def commands() -> str:
    parts = [
        f"# Commands\n\n{MADE}\n\nEach exits with 0 on success, and with 2 and one message on bad "
        "input. Data goes to stdout, and progress and warnings to stderr."
    ]
    for name, command in typer.main.get_command(app).commands.items():
        context = command.context_class(
            command, info_name=f"popcube {name}", terminal_width=96, max_content_width=96
        )
        parts.append(f"## popcube {name}\n\n```text\n{command.get_help(context)}\n```")
    return "\n\n".join(parts) + "\n"


def calls() -> str:
    parts = [f"# Python calls\n\n{MADE}\n\n[From Python](../python.md) says what they all share."]
    for name in sorted(popcube.__all__, key=lambda name: (not name.islower(), name)):
        thing = getattr(popcube, name)
        parts.append(f"## popcube.{name}")
        if inspect.isfunction(thing):
            parts.append(f"`{name}{_bare(inspect.signature(thing))}`")
        parts.append(_markdown(inspect.getdoc(thing)))
    return "\n\n".join(parts) + "\n"


def _bare(signature: inspect.Signature) -> inspect.Signature:
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    return inspect.Signature(bare)


def _markdown(docstring: str) -> str:
    text = re.sub(r"(?<![\w/])docs/([\w/-]+\.md)", r"[\1](../\1)", docstring.replace("``", "`"))
    opening, *rest = re.split(r"\n(\w+)\n-{3,}\n", text)
    parts = [opening.partition(">>>")[0].strip()]
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        parts.append(f"**{heading}**")
        if heading.startswith("Example"):
            parts.append(f"```pycon\n{body.strip()}\n```")
        else:
            parts.append("\n".join(map(_entry, re.split(r"\n(?=\S)", body.strip()))))
    return "\n\n".join(parts)


def _entry(text: str) -> str:
    name, _, meaning = text.partition("\n")
    return f"- `{name.partition(' : ')[0]}`{': ' * bool(meaning)}{' '.join(meaning.split())}"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for page, text in {"commands.md": commands(), "python.md": calls()}.items():
        (FOLDER / page).write_text(text, encoding="utf-8")
