"""Tables written to files, with nothing changed in silence."""
