"""Release 0.2.0 from outside: what it was asked, what it answered in files/, and the tests that compare."""
