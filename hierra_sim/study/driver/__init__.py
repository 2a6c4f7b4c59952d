"""What runs in the user's process: hold the store, and hand its unsolved tiles to workers."""
