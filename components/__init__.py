"""The ExplicitComponents of the product line model, each with analytic partials."""
