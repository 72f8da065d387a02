"""Product line planning: from case files, through the stages, to an audited plan."""
