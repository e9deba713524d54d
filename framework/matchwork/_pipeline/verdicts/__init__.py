"""What lowers "valid" to "caveat", whatever the inference. specs/verdicts.md defines every check."""
