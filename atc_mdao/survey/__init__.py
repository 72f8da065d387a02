"""From choice data to part-worths."""
