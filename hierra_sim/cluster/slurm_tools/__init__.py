"""SLURM for any kind of cluster: its commands, their options, and the job that we run in."""
