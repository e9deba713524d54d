"""Tables in which treatment starts at different times. Each becomes a row for every unit at every start."""
