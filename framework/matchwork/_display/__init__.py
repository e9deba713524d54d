"""Every printed table, and the report."""
