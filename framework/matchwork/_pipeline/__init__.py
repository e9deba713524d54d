"""`match` and `estimate`, their stages, and the rules on verdicts."""
