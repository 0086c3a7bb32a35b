"""Decode text files, whatever wrote them."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from popcube.errors import InputError, in_file
from popcube.tables.grid import limits
from popcube.tables.reading import Reading, option

_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = ("cp1252", "mac_roman", "cp850")  # a spreadsheet's CSV for Windows, Mac and DOS
_WESTERN_SIGNS = set("áàâãäåæçéèêëíîïñóôõöøœúùûüýðþßšžìò’‘“”–—…°ºª«»©®€£·²±×§\xa0")
_OTHERS = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "big5", "cp932"]
_OTHERS += ["cp949", "euc_jp"]
# The commonest signs in names of places and tables of people. A wrong code page seldom gives them.
_JAPANESE = "市区町村県郡都府道男女歳人口年齢総数計以上性別山川田島野大中東西南北"
_HALLMARKS = {
    "cp932": _JAPANESE,
    "euc_jp": _JAPANESE,
    "gb18030": "市区县省镇乡州村男女岁人口年龄总数计以上性别山江河阳安城大中东西南北",
    "big5": "市區縣鎮鄉里村男女歲人口年齡總數計以上性別山新臺台大中東西南北",
    "cp949": "시군구동읍면도리남여자세인연령계이상성별산천주대중서북강경전",
}
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][\x40-\x7b\x7d-\xff]*")
_ENOUGH_TO_TELL = 120  # bytes of distinct words


def read_text(path: str | Path) -> str:
    """A file's text, without its byte-order mark and with plain line ends."""
    reading = Reading()
    with in_file(path), reading.without_flags():
        text = to_utf8(read_bytes(Path(path)), reading).decode()
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2 or xz."""
    limits.within(path.stat().st_size, limits.FILE_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.peek(8)
        for magic, packer in _PACKERS.items():
            if re.match(magic, start):
                return unpack(packer.open(file), path.stat().st_size or limits.FILE_BYTES)
        data = file.read(limits.FILE_BYTES + 1) if not path.is_file() else file.read()
    limits.within(len(data), limits.FILE_BYTES, "bytes")  # a pipe has no size beforehand
    return data


def unpack(stream: IO[bytes], file_bytes: int) -> bytes:
    """Read a packed stream to its end, or to the limit."""
    parts, size = [], 0
    try:
        while part := stream.read(2**24):
            size += len(part)
            limits.within(size, limits.unpacked_bytes(file_bytes), "bytes when unpacked")
            parts.append(part)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the file is damaged ({error})", fix="Fetch or save it again") from None
    return b"".join(parts)


def to_utf8(data: bytes, reading: Reading) -> bytes:
    """Text in any usual encoding as UTF-8 without a byte-order mark."""
    encoding = reading.options.encoding or _marked_encoding(data)
    if encoding is None:
        data = data.removeprefix(codecs.BOM_UTF8)
        if _is_utf8(data):
            return data
        if data.count(0, 0, 4096) > 40:
            raise InputError("this is not a table in a known format", fix="Save it as CSV or Excel")
        words = list(dict.fromkeys(_foreign_words(data)))
        if 2 * sum(_is_utf8(word) for word in words) >= len(words) and _is_latin(words):
            reading.warn("The file mixes UTF-8 with Windows-1252 letters; both were read.")
            return re.sub(rb"[\x80-\xff]+", _mend_stray_bytes, data)
        encoding = _legacy_encoding(words, reading)
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding", fix="Name one like cp1252") from None
    except UnicodeError as error:
        raise InputError(
            f"the text is not {encoding} ({error})",
            fix=f"Save it as UTF-8, or give {option('encoding', 'NAME')}",
        ) from None


def as_bytewise(data: bytes) -> bytes:
    """UTF-16 or UTF-32 as UTF-8, so that a format's keywords can be seen. Other text stays."""
    encoding = _marked_encoding(data)
    return data.decode(encoding, "replace").encode() if encoding else data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.4 * len(start) >= start.count(0) * 0.7:
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    ends = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:  # Arrow checks the bytes where they lie, and makes no text of them
        pa.LargeStringArray.from_buffers(1, ends, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _foreign_words(data: bytes) -> list[bytes]:
    """Words with bytes beyond ASCII, from the first parts of the file that have any."""
    words: list[bytes] = []
    for start in range(0, len(data), 2**16):
        part = data[start : start + 2**16]
        if not part.isascii() and len(words) < 50_000:
            words += _FOREIGN_WORD.findall(part)
    return words


def _is_latin(words: list[bytes]) -> bool:
    """Whether the words that are not UTF-8 have only a few accents, as in Western languages."""
    legacy = [word for word in words if not _is_utf8(word)]
    return 4 * sum(bool(re.search(rb"[\x80-\xff]{3}", word)) for word in legacy) <= len(legacy)


def _mend_stray_bytes(match: re.Match[bytes]) -> bytes:
    run = match[0]
    return run if _is_utf8(run) else run.decode("cp1252", "replace").encode()


def _oddness(words: list[bytes], encoding: str) -> float:
    """The share of words that would be strange in a Western language."""

    def odd(word: str) -> bool:
        signs = {sign.lower() for sign in word if not sign.isascii()}
        misplaced = re.search(
            r"[a-z][À-ÞŠŽŒ]|[à-ÿ][A-Z]|\w[‘“”…°«»©®€£·²±×§]\w|^[’”][a-z]{3}", word
        )
        return bool(misplaced) or not signs <= _WESTERN_SIGNS

    return sum(odd(word.decode(encoding, "replace")) for word in words) / len(words)


def _by_hallmarks(sample: bytes) -> str | None:
    """The East Asian or Russian code page in which even a few words look like a census's."""
    shares = {}
    for encoding, hallmarks in _HALLMARKS.items():
        signs = [sign for sign in sample.decode(encoding, "replace") if not sign.isascii()]
        hits = sum(sign in hallmarks for sign in signs)
        is_sound = hits >= 2 and signs.count("\ufffd") <= 0.01 * len(signs)
        shares[encoding] = hits / len(signs) if is_sound else 0
    second, first = sorted(shares, key=shares.__getitem__)[-2:]
    if shares[first] >= max(0.12, 3 * shares[second]):
        return first
    # Greek and Hebrew also pass for Cyrillic, but with other vowels, or with no capitals.
    text = sample.decode("cp1251", "replace")
    russian = re.findall(r"\b(?:[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+)\b", text)
    letters = "".join(russian).lower()
    is_russian = (
        len(letters) >= max(12, 0.85 * sum(byte > 127 for byte in sample))
        and sum(map(letters.count, "аеио")) >= 0.22 * len(letters)
        and not all(word.islower() for word in russian)
    )
    return "cp1251" if is_russian else None


def _legacy_encoding(words: list[bytes], reading: Reading) -> str:
    from charset_normalizer import from_bytes

    other = f"If names look wrong, give {option('encoding', 'NAME')}."
    western = min(_WESTERN, key=lambda encoding: _oddness(words, encoding))
    if _is_latin(words) and _oddness(words, western) <= 0.1:
        text = b" ".join(words).decode(western, "replace").lower()
        if "ý" in text and re.search("[üç]", text) and not re.search("[áíó]", text):
            western = "cp1254"  # no Western language has these together, and Turkish does
        reading.note(f"The text is not UTF-8 and was read as {western}. {other}")
        return western
    sample = b" ".join(words)
    if likely := _by_hallmarks(sample):
        reading.warn(f"The text is not UTF-8 and looks like {likely}. {other}")
        return likely
    guess = from_bytes(sample, cp_isolation=_OTHERS).best()
    if guess is not None and len(sample) >= _ENOUGH_TO_TELL and guess.coherence > 0:
        reading.warn(f"The text is not UTF-8 and looks like {guess.encoding}. {other}")
        return guess.encoding
    raise InputError(
        f"the text is not UTF-8, and its encoding cannot be told from words like {words[0]!r}",
        fix=f"Save it as UTF-8, or give {option('encoding', 'NAME')}, such as gbk",
    )
