#!/usr/bin/env bash
# One job, and one store, for each seed. `hierra-sim report results/*.zarr` pools them.
#   sbatch [--array=1-100] [sbatch options] jobs/seeds.sbatch [key=value ...]
# Leave `store` alone, or put the seed in its name: 'store=results/seed${seed}.zarr'
#SBATCH --job-name=hierra-seeds
#SBATCH --array=1-10
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00

exec hierra-sim run cluster=local cluster.workers="$SLURM_CPUS_PER_TASK" seed="$SLURM_ARRAY_TASK_ID" "$@"
