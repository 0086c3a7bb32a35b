"""Decode text files, whatever wrote them."""

from pathlib import Path


def read_text(path: str | Path) -> str:
    """A file's text, without its byte-order mark and with plain line ends."""
    data = Path(path).read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252")
    return text.replace("\r\n", "\n").replace("\r", "\n")
