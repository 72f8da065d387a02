"""Which products share which parts, what that ties together, and what it saves."""

import numpy as np

from atc_mdao.planning.case import Case
from atc_mdao.planning.model.line import Line


class Sharing:
    """A case's shareable parts. A group's first member is its *leader*, and pays for it.

    ``defines`` tells which entries of the flat design define each part. The ``current`` products,
    whose designs are held, share only the parts that no entry defines.
    """

    def __init__(self, case: Case) -> None:
        parts, variables = case.factory.parts, case.design.variables
        self.current = len(case.market.current)
        self.shareable = np.array([x.name in case.factory.shared_parts for x in parts], bool)
        owners = [name for name, x in variables.items() for _ in x.start]
        defining = [case.design.part_variables.get(part.name, ()) for part in parts]
        self.defines = np.array([[x in names for x in owners] for names in defining], bool)
        self.defines = self.defines.reshape(len(parts), len(owners)) & self.shareable[:, None]

    def everything(self, products: int) -> np.ndarray | None:
        """Return the sharing in which all products share all that they can."""
        if not self.shareable.any():
            return None
        sharing = self.least(products)
        sharing[self.defines.any(axis=1), self.current :] = self.current
        return sharing

    def least(self, products: int) -> np.ndarray:
        """Return the sharing of only those parts that no design changes, which costs nothing."""
        return np.outer(~self.shareable | self.defines.any(axis=1), np.arange(products))

    def leaders(self, parts: np.ndarray, sharing: np.ndarray | None) -> np.ndarray:
        """Return each slot's leader for each part, given ``parts`` shaped (..., slots, parts)."""
        slots = np.arange(parts.shape[-2])[:, None]
        if sharing is None:
            return np.broadcast_to(slots, parts.shape)
        together = (sharing.T[:, None] == sharing.T) & parts[..., None, :, :]
        return np.where(parts, together.argmax(axis=-2), slots)

    def paying(self, parts: np.ndarray, sharing: np.ndarray | None) -> np.ndarray:
        """Tell for each slot and part whether that slot leads in making it."""
        return parts & (self.leaders(parts, sharing) == np.arange(parts.shape[-2])[:, None])

    def ties(self, line: Line) -> np.ndarray:
        """Return, for each slot and design variable, the first slot that it must equal."""
        ties = np.tile(np.arange(line.prices.size)[:, None], self.defines.shape[1])
        leaders, before = self.leaders(line.parts, line.sharing), ties[:0]
        while line.sharing is not None and not np.array_equal(ties, before):
            before = ties.copy()
            for part in np.flatnonzero(self.defines.any(axis=1)):
                for leader in set(leaders[:, part]):
                    cells = np.ix_(leaders[:, part] == leader, self.defines[part])
                    ties[cells] = ties[cells].min(axis=0)
        return ties

    def blocks(self, line: Line) -> list[list[int]]:
        """Return the slots whose designs may change, in sets that can change only together."""
        blocks = [{slot} for slot in range(line.prices.size)]
        for slot, tied in enumerate(self.ties(line).tolist() if line.sharing is not None else ()):
            joined = blocks[slot].union(*(blocks[other] for other in set(tied)))
            blocks = [joined if block & joined else block for block in blocks]
        designed = [slot for slot in line.offered if slot >= self.current]
        return [sorted(blocks[slot]) for slot in designed if slot == min(blocks[slot])]

    def groups(self, line: Line) -> list[tuple[int, tuple[int, ...]]]:
        """Return each part, by number, with each group of offered slots that share it."""
        found = []
        for part, leaders in enumerate(self.leaders(line.parts, line.sharing).T):
            for leader in np.unique(leaders):
                if (slots := np.flatnonzero(leaders == leader)).size > 1:
                    found.append((part, tuple(slots.tolist())))
        return found
