"""What runs on a worker: solve one tile and write it. Imports nothing of the driver's or the config's."""
