"""The names of the built-ins, and the rules that choose among them."""
