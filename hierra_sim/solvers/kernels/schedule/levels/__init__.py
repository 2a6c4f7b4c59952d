"""A bound on continuous power control, by Russian-doll search over a few levels of each power."""
