"""From a run's files to tables, plots and the report."""
