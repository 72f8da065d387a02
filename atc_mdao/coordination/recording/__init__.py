"""What the driver records, and how a run goes on from it."""
