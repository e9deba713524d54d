"""Missing values: imputing them, and weighting for them. specs/missing.md has the methods."""
