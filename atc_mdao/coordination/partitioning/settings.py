"""The thresholds of partitioning."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PartitioningSettings:
    """A component's work is the size of its inputs and outputs."""

    # METIS
    #: How far it may let a part exceed the mean, in thousandths, and its tries at each.
    imbalances: tuple[int, ...] = (30, 300, 1000)
    tries: int = 8
    #: It needs a graph, in which each component of a net is joined to this many others.
    neighbours: int = 8
    #: It needs whole weights, so a net's cost is multiplied by this before it is shared out.
    fineness: int = 3

    #: More computed entries than this are a mesh or a field, which nobody means to link.
    mesh: int = 20

    # Coordination cannot pay
    #: if more entries are linked than this share of the design variables,
    most_linked: float = 0.5
    #: if more than this share of the model is run over again in other parts,
    most_repeated: float = 0.5
    #: or if one part has more than this multiple of the others' mean work.
    most_uneven: float = 4.0


PARTITIONING = PartitioningSettings()
