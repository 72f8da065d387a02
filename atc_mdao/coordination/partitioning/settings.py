"""The thresholds of partitioning."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PartitioningSettings:
    """A component's work is the size of its inputs and outputs."""

    # Spectral bisection
    #: The shares by which it may let a part exceed the mean. Each gives a candidate.
    imbalances: tuple[float, ...] = (0.03, 0.3, 1.0)
    #: It needs a graph, in which each component of a net is joined to this many others.
    neighbours: int = 8
    #: The parts to look for, unasked, where the number of workers is not known.
    unknown_workers: int = 8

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
