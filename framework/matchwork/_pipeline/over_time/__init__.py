"""Matching at each start of a treatment, and pooling the starts. specs/panels.md has the formulas."""
