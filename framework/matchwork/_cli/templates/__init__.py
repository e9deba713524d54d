"""The components that `matchwork new` starts a plugin from. Each is called Example, and registered as "example"."""
