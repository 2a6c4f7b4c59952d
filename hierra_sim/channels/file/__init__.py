"""Channels from a file.

Libraries turn bytes into arrays and cells (`formats`). What the numbers mean follows one rule (`reading`):
the keys, then the file's own names, then the default if it has no likely rival, and otherwise a refusal.
"""
