"""Workers on SLURM: in jobs that a run submits and keeps in the queue, or in the job that it runs in."""
