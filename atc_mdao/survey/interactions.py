"""Recognise the headers of interactions, such as "brand=Acme x price=20", however spelt."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from atc_mdao.survey.headers import LONGEST_HEADER, squash
from atc_mdao.tables.numerals import readings

_JOINT = re.compile(r"[\W_]+(?:(?:x|by)[\W_]+)?|(?<=[a-z\d])x(?=[a-z])", re.IGNORECASE)
_TIMES = re.compile(r"[x×*#&]|by", re.IGNORECASE)


def interactions(headers: Sequence[str], parts: Mapping[str, tuple[str, str]]) -> list[str]:
    """Return the headers that join two attributes. ``parts`` has each one's attribute and level."""
    # The attributes that each name, level and main effect (the two together) belongs to.
    names, levels, effects = defaultdict(set), defaultdict(set), defaultdict(set)
    levels_of = defaultdict(set)
    for name, level in parts.values():
        names[squash(name)].add(name)
        levels[squash(level)].add(name)
        effects[squash(name + level)].add(name)
        levels_of[name].add(squash(level))
    written = set(map(squash, headers))

    def joins(left: str, right: str, *kinds: Mapping[str, set[str]]) -> bool:
        """Tell whether two texts are terms of different attributes."""
        first, second = (
            {x for kind in kinds for x in kind.get(squash(text), ())} for text in (left, right)
        )
        return bool(first and second and len(first | second) > 1)

    def extends_effect(left: str, right: str) -> bool:
        """Tell whether a main effect goes on to another, or to each level of another in turn."""
        start, rest = squash(left), squash(right)
        if start not in effects:
            return False
        others = [name for name in levels_of if name not in effects[start]]
        return "=" in right or any(
            rest == squash(name)
            or any(rest.endswith(squash(name) + level) for level in levels_of[name])
            or (rest in levels_of[name] and all(start + x in written for x in levels_of[name]))
            for name in others
        )

    def is_interaction(header: str) -> bool:
        name, level = parts.get(header, ("", ""))
        for left, joint, right in (*_splits(header), *_splits(name)):
            if _TIMES.search(joint) and joins(left, right, names, levels, effects):
                return True
            if not readings(level) and extends_effect(left, right):
                return True
            if joins(left, right, effects):
                return True
        return any(joins(left, right, names) for left, _, right in _splits(name)) and any(
            joins(left, right, levels) for left, _, right in _splits(level)
        )

    return [x for x in headers if len(x) <= LONGEST_HEADER and is_interaction(x)]


def _splits(text: str) -> Iterator[tuple[str, str, str]]:
    """Yield each way to cut a text at a joint: what is before it, the joint, and what is after."""
    for joint in _JOINT.finditer(text):
        yield text[: joint.start()], joint[0], text[joint.end() :]
