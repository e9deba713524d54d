"""The study that measures what "valid" is worth. Every built-in method has a place in it."""
