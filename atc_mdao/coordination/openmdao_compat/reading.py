"""Reads recorded cases without unpickling anything."""

from typing import Any

from openmdao.recorders.sqlite_reader import SqliteCaseReader


class PlainCaseReader(SqliteCaseReader):
    """What ``om.CaseReader`` returns, less the model's description and options.

    Options are stored as pickles. Loading them would import the user's modules, and would tie a
    file to the releases that wrote it.
    """

    def _collect_driver_metadata(self, cursor: Any) -> None:
        pass

    def _collect_system_metadata(self, cursor: Any) -> None:
        pass

    def _collect_solver_metadata(self, cursor: Any) -> None:
        pass
