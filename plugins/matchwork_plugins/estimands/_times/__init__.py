"""What the estimands for a time to an event share. specs/survival.md has the formulas."""
