"""Building, expanding and storing the labelled result."""
