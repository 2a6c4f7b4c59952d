"""The fast search. docs/bounds.md derives every step."""
