"""A model in which subproblems run: the user's own, or a replica of some or all of it."""

import threading
import zlib
from collections.abc import Iterator
from functools import cached_property
from uuid import uuid4

import cloudpickle
import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.replicas import GroupReplica, ModelReplica

# In a worker, the last Host of each name. Each thread has its own, since workers may be threads.
_worker_hosts = threading.local()


def ancestors(path: str) -> Iterator[str]:
    """Yield the paths of the Groups around a system, from the innermost to the model's own."""
    while path:
        path = path.rpartition(".")[0]
        yield path


def output_positions(model: om.Group) -> dict[str, np.ndarray]:
    """Return where each output's entries are in the model's flat output vector."""
    outputs = model.get_nonlinear_vectors()[1]
    flat = outputs.asarray()
    values = flat.copy()
    flat[:] = np.arange(flat.size)
    positions = {
        name: np.ravel(outputs[name]).astype(int) for name in compat.output_metadata(model)
    }
    flat[:] = values
    return positions


class Host:
    """A model after ``final_setup``, as flat vectors. Sent to a worker, it is set up again there.

    A *private* host is all one subproblem, as each of a Hierarchy's is.
    """

    def __init__(
        self, source: om.Group | GroupReplica | ModelReplica, is_private: bool = False
    ) -> None:
        self._replica = source if isinstance(source, GroupReplica) else None
        self.is_private = is_private or self._replica is not None
        if isinstance(source, GroupReplica | ModelReplica):
            # A model holds its Problem only weakly.
            self._problem = source.set_up()
            self.model: om.Group = self._problem.model
        else:
            self.model = source
        systems = self.model.system_iter(include_self=True)
        self.systems = {system.pathname: system for system in systems}
        self.positions = output_positions(self.model)
        self.outputs: np.ndarray = self.model.get_nonlinear_vectors()[1].asarray()
        self.residuals: np.ndarray = self.model.get_nonlinear_vectors()[2].asarray()
        self._runners: dict[str, object] = {}
        self._whole_runs = self.model.iter_count

    @property
    def runners(self) -> dict[str, object]:
        """The subproblem that last ran each component, unless the whole model has run since."""
        if self._whole_runs != self.model.iter_count:
            self._runners, self._whole_runs = {}, self.model.iter_count
        return self._runners

    @cached_property
    def readings(self) -> dict[str, compat.Reading]:
        """What each input reads."""
        return compat.readings(self.model)

    @cached_property
    def names(self) -> dict[str, str]:
        """The name by which the user knows each output."""
        return compat.user_names(self.model)

    def send_anew(self) -> None:
        """Have workers take the model as it is now, and not as an earlier run sent it."""
        vars(self).pop("_packed", None)

    @cached_property
    def _packed(self) -> tuple[str, str, bytes]:
        name = self._replica.name if self._replica else ""
        packed = compat.pickled(self._replica or ModelReplica(self.model))
        return name, uuid4().hex, zlib.compress(packed, 1)

    def __reduce__(self) -> tuple[object, ...]:
        return _in_worker, self._packed


def _in_worker(name: str, key: str, packed: bytes) -> Host:
    hosts: dict[str, tuple[str, Host]] = vars(_worker_hosts)
    if name not in hosts or hosts[name][0] != key:
        hosts[name] = key, Host(cloudpickle.loads(zlib.decompress(packed)))
    return hosts[name][1]
