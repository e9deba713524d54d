"""The papers behind the methods."""
