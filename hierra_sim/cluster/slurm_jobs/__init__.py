"""Write, watch and cancel the sbatch jobs that hold workers."""
