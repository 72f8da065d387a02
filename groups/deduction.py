"""Lets a subproblem's penalty count against profit."""

import openmdao.api as om


def deduct_penalty(group: om.Group, ref: float) -> None:
    """Have a Group maximise minus its ``penalty``, so that the system objective stays a profit."""
    deduction = om.ExecComp("deduction = -penalty", units="USD", do_coloring=False)
    group.add_subsystem("deduct", deduction, promotes=["*"])
    group.add_objective("deduction", scaler=-1 / ref)
