"""A second set, written in the same way after the checks had been mended for the first."""
