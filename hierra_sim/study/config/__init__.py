"""Compose and check a study's keys, and work out all that follows from them. Writes nothing."""
