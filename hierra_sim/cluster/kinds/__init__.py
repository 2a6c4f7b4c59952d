"""One file for each value of the key `cluster`."""
