"""Random channel models. Each file holds the keys of one, and the source that draws it."""
