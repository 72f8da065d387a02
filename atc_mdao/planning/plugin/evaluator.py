"""The old home of ``quietly``."""

from atc_mdao.planning.plugin import quietly

__all__ = ["quietly"]
