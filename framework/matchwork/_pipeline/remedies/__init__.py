"""From a caveat or an error to a call that mends it. specs/remedies.md defines the search."""
