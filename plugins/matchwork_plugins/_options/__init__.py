"""Options that several components take: other components, and formulas."""
