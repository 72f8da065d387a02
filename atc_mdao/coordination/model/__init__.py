"""From an OpenMDAO model to subproblems: links, private copies and the solving order."""
