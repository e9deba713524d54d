"""Arithmetic that several kinds of component share."""
