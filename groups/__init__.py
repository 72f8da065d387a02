"""One Group for each subproblem of the product line model, and the scale design plugin."""
