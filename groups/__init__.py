"""One Group for each subproblem of the product line model, and the scale design plugin."""

from atc_mdao.groups.design import Design
from atc_mdao.groups.manufacturing import Manufacturing
from atc_mdao.groups.marketing import Marketing
from atc_mdao.groups.scale import Scale

__all__ = ["Design", "Manufacturing", "Marketing", "Scale"]
