"""The matcher's second step: pair two lists of names that are not written alike.

A wrong pair is worse than none. A pair must be one to one within its parent and well ahead of the
next, and never joins North to South, one number to another, or a town to its rural district.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from math import inf

import numpy as np
from rapidfuzz import fuzz, process
from rapidfuzz.distance import OSA

from popcube.cube.matching import plain_name
from popcube.cube.name_parts import NameParts, consonants, glued_positions, parts_of_lists, sound

EXACT, AFFIX, LOST, CUT, SPELLING = "exact", "affix", "lost letters", "cut short", "spelling"
SCRIPT, SHORTER = "script", "fewer words"
_PARTIAL = {"town", "rural"}  # the kinds that are often one part of a namesake
_NUMERAL = re.compile(r" ([IVX]+)$")
_LEAD = 1.0  # edits by which a pair must be ahead of the next; a vowel counts half
_MOST_EDITS = 1.5
_LETTERS_AN_EDIT = 7
_SHORTEST_EDITED = 6  # shorter names that differ in a letter are often neighbours: Kaura, Kauru
_SHORTEST_CUT = 7
_UNEXPLAINED = 2  # names of a parent that may lack a partner without casting doubt on near ones
_FEWEST_PAIRED = 5  # names of a parent, before the two that remain are likely to be one
_COMPARED = 5  # the most similar names, which are compared closely
_LARGEST_SEARCH = 2000  # names; among more, only those that begin or end alike are compared


class Pairing:
    """Pairs between ``ours`` and ``theirs``, within the groups that the parents' numbers give.

    >>> ours = ["Gombe District", "Tarşık", "Awka North", "Sotipimi"]
    >>> pairing = Pairing(ours, ["Sotipimih", "Awka South", "Tar??k", "Gombe"])
    >>> pairing.partner.tolist(), pairing.how.tolist()
    ([3, 2, -1, 0], ['affix', 'lost letters', '', 'spelling'])
    """

    def __init__(
        self,
        ours: Sequence[str],
        theirs: Sequence[str],
        our_parents: Iterable[int] | None = None,
        their_parents: Iterable[int] | None = None,
    ) -> None:
        self.names = ours, theirs
        self.parents = [
            [0] * len(names) if parents is None else list(parents)
            for names, parents in ((ours, our_parents), (theirs, their_parents))
        ]
        self.partner = np.full(len(ours), -1)  # each of our names' position among theirs
        self.how = np.full(len(ours), "", dtype=object)
        self._free = [{at for at, name in enumerate(names) if name} for names in self.names]
        self._similar: dict[int, _Similar] = {}
        for one, other in self._families(self._plain):
            # Without their spaces, Lazi I and Laz II are the same letters.
            numerals = {*_NUMERAL.findall(ours[one[0]]), *_NUMERAL.findall(theirs[other[0]])}
            if len(one) == len(other) == 1 and len(numerals) < 2:
                self._pair(one[0], other[0], EXACT)
        if all(self._free):
            self._pair_by_stem(lambda parts: parts.stem)
            self._pair_by_stem(lambda parts: "".join(sorted(parts.words)))
            self._pair_by_spelling()
            self._pair_last_two()

    @cached_property
    def parts(self) -> tuple[list[NameParts], list[NameParts]]:
        return parts_of_lists(*self.names)

    def candidates(self, ours: int) -> list[int]:
        """Their unpaired names that are most like one of ours, best first."""
        return self._nearest(0, ours, among_free=True) if self._free[1] else []

    def _plain(self, side: int, at: int) -> Hashable:
        name = self.names[side][at]
        if "?" in name or "\ufffd" in name:
            return name
        return plain_name(name) or name, *re.findall(r"\d+", name)

    def _pair(self, ours: int, theirs: int, how: str) -> None:
        self.partner[ours], self.how[ours] = theirs, how
        self._free[0].remove(ours)
        self._free[1].remove(theirs)

    def _families(self, key: Callable[[int, int], Hashable]) -> list[tuple[list[int], list[int]]]:
        """The unpaired names of both lists that share a parent and a key."""
        families: dict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for side, free in enumerate(self._free):
            for at in free:
                families[self.parents[side][at], key(side, at)][side].append(at)
        return [family for family in families.values() if all(family)]

    def _pair_by_stem(self, stem: Callable[[NameParts], str]) -> None:
        """Pair names of one kind, and then the last two of a stem if their kinds can be one."""
        for fields in (("marks", "kind", "qualifier"), ("marks", "kind"), ("marks",), ()):

            def key(side: int, at: int, fields: tuple[str, ...] = fields) -> Hashable:
                parts = self.parts[side][at]
                return stem(parts), *(getattr(parts, field) for field in fields)

            for one, other in self._families(key):
                a, b = self.parts[0][one[0]], self.parts[1][other[0]]
                # A bare name beside X Town and X North is what both were cut from.
                is_part = fields == ("marks",) and not a.marks and {a.kind, b.kind} & _PARTIAL
                if len(one) == len(other) == 1 and a.letters and _may_be_one(a, b) and not is_part:
                    is_same = (a.letters, a.qualifier) == (b.letters, b.qualifier)
                    is_latin = (self.names[0][one[0]] + self.names[1][other[0]]).isascii()
                    how = (SPELLING if is_latin else SCRIPT) if is_same else AFFIX
                    self._pair(one[0], other[0], how)

    def _pair_by_spelling(self) -> None:
        near = {(a, b) for a in self._free[0] for b in self._nearest(0, a)}
        near |= {(a, b) for b in self._free[1] for a in self._nearest(1, b)}
        free = [(a, b) for a, b in near if a in self._free[0] and b in self._free[1]]
        widths = _cut_widths((self.parts[0][a], self.parts[1][b]) for a, b in free)
        compared = {(a, b): _edits(self.parts[0][a], self.parts[1][b], widths) for a, b in near}
        rivals: dict[tuple[int, int], list[float]] = defaultdict(list)
        for (a, b), (edits, _) in compared.items():
            rivals[0, a].append(edits)
            rivals[1, b].append(edits)
        clear = [
            (a, b)
            for a, b in free
            # The pair itself is counted once from each side.
            if compared[a, b][1]
            and sum(other < compared[a, b][0] + _LEAD for other in rivals[0, a] + rivals[1, b]) == 2
        ]
        # Where most of the names left over have no partner, a near one is likelier a neighbour.
        found = Counter(self.parents[0][a] for a, _ in clear)
        ours, theirs = (Counter(self.parents[s][at] for at in self._free[s]) for s in (0, 1))
        for a, b in clear:
            (edits, how), parent = compared[a, b], self.parents[0][a]
            if edits == 0 or min(ours[parent], theirs[parent]) <= 2 * found[parent] + _UNEXPLAINED:
                self._pair(a, b, how)

    def _pair_last_two(self) -> None:
        """Pair a parent's last two names if one begins or ends the other, as in Tharaka-Nithi."""
        last = [(a[0], b[0]) for a, b in self._families(lambda *_: 0) if len(a) == len(b) == 1]
        if not last:
            return
        paired = Counter(self.parents[0][at] for at in np.flatnonzero(self.partner >= 0))
        uses = Counter(
            (parent, word)
            for parents, side in zip(self.parents, self.parts, strict=True)
            for parent, parts in zip(parents, side, strict=True)
            for word in set(parts.words)
        )
        for ours, theirs in last:
            a, b, parent = self.parts[0][ours], self.parts[1][theirs], self.parents[0][ours]
            short, long = sorted((a.words, b.words), key=len)
            is_end = len(short) < len(long) and short in (long[: len(short)], long[-len(short) :])
            is_own = any(len(word) > 4 and uses[parent, word] == 2 for word in short)
            is_plain = _may_be_one(a, b) and not {a.kind, b.kind} & _PARTIAL and not a.ideographs
            if is_end and is_own and is_plain and paired[parent] >= _FEWEST_PAIRED:
                self._pair(ours, theirs, SHORTER)

    @cached_property
    def _sounds(self) -> list[list[str]]:
        bare = len({any(parts.lacks_vowels for parts in side) for side in self.parts}) > 1
        spell = _skeleton if bare else sound
        return [[spell(p.stem) + "".join(p.marks) for p in side] for side in self.parts]

    def _nearest(self, side: int, at: int, *, among_free: bool = False) -> list[int]:
        searched = 2 if among_free else 1 - side
        if searched not in self._similar:
            members = sorted(self._free[1]) if among_free else range(len(self.names[1 - side]))
            self._similar[searched] = _Similar(
                members, self._sounds[1 - side], self.parents[1 - side]
            )
        return self._similar[searched].to(self._sounds[side][at], self.parents[side][at])


class _Similar:
    """Finds the most similar names of a parent, in a time that does not grow with their number."""

    def __init__(self, members: Iterable[int], sounds: list[str], parents: list[int]) -> None:
        self.groups: dict[Hashable, dict[int, str]] = defaultdict(dict)
        for at in members:
            for key in (parents[at], *self._ends(sounds[at], parents[at])):
                self.groups[key][at] = sounds[at]

    @staticmethod
    def _ends(text: str, parent: int) -> Iterator[Hashable]:
        yield from ((parent, "first", text[:4]), (parent, "last", text[-4:]))

    def to(self, text: str, parent: int) -> list[int]:
        choices = self.groups[parent]
        if len(choices) > _LARGEST_SEARCH:
            alike = [self.groups[key] for key in self._ends(text, parent)]
            first, last = (each if len(each) <= _LARGEST_SEARCH else {} for each in alike)
            choices = first | last
        found = process.extract(text, choices, scorer=fuzz.ratio, limit=_COMPARED, score_cutoff=45)
        return [at for _, _, at in found]


def _may_be_one(a: NameParts, b: NameParts) -> bool:
    """Whether nothing in two names says that they are of different places."""
    clash = a.kind and b.kind and (a.kind == "town") != (b.kind == "town")
    pairs = (a.qualifier, b.qualifier), (a.ideographs, b.ideographs)
    return a.marks == b.marks and not clash and not any(x and y and x != y for x, y in pairs)


def _cut_at(a: NameParts, b: NameParts) -> int:
    """The length of the shorter name, if it is the longer one cut inside a word; or else 0."""
    short, long = sorted((a, b), key=lambda parts: len(parts.letters))
    rest = long.letters.removeprefix(short.letters)
    if rest in ("", long.letters) or long.ideographs or any(char.isdigit() for char in rest):
        return 0
    is_whole = short.words == long.words[: len(short.words)] and set(short.marks) <= set(long.marks)
    return 0 if is_whole or len(short.letters) < _SHORTEST_CUT else len(short.letters)


def _cut_widths(pairs: Iterable[tuple[NameParts, NameParts]]) -> set[int]:
    """The lengths at which a narrow column cut names. Rampur beside Rampurhat alone shows none."""
    cuts = Counter(_cut_at(a, b) for a, b in pairs if abs(len(a.letters) - len(b.letters)) > 1)
    widths = [width for width, count in cuts.items() if width and count >= 3]
    return {width - spaces for width in widths for spaces in (0, 1)}


def _skeleton(letters: str) -> str:
    return re.sub("[vh]", "", consonants(sound(letters)))


def _edits(a: NameParts, b: NameParts, cut_widths: set[int]) -> tuple[float, str]:
    """How far apart two names are, and how they differ if they are near enough to be one."""
    if _cut_at(a, b) in cut_widths:
        return 0.0, CUT
    if not _may_be_one(a, b):
        return inf, ""
    is_safe = (a.kind in _PARTIAL) == (b.kind in _PARTIAL) and not (a.ideographs or b.ideographs)
    for damaged, whole in ((a.stem, b.stem), (b.stem, a.stem)):
        # A lost letter leaves one mark, or one for each of its two bytes.
        pattern = damaged.replace("??", ".{1,2}").replace("?", ".")
        if 0 < damaged.count("?") <= min(len(damaged) / 2, 6) and re.fullmatch(pattern, whole):
            return 0.0, LOST * is_safe
    if a.lacks_vowels != b.lacks_vowels:
        one, other = _skeleton(a.stem), _skeleton(b.stem)
        return OSA.distance(one, other), SCRIPT * (is_safe and one == other and len(one) > 2)
    # Words that both have say nothing of whether the others are one word misspelt.
    shared = set(a.words) & set(b.words)
    one, other = ("".join(word for word in each.words if word not in shared) for each in (a, b))
    x, y = sound(one), sound(other)
    edits = (OSA.distance(x, y) + OSA.distance(consonants(x), consonants(y)) + (x[:1] != y[:1])) / 2
    length = max(len(one), len(other)) + bool(shared)
    allowed = min(length / _LETTERS_AN_EDIT, _MOST_EDITS) if length >= _SHORTEST_EDITED else 0
    is_near = length > 3 and edits <= allowed and glued_positions(one) == glued_positions(other)
    return edits, SPELLING * (is_safe and is_near)
