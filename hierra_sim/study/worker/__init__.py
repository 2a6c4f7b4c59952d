"""What runs on a worker: solve one tile and write it. Imports nothing of the driver's or the config's."""

# What every worker would import.
PRELOADED = ("hierra_sim.cluster.worker", f"{__name__}.bundle", "hierra_sim.solvers.kernels.runtime.cache")
