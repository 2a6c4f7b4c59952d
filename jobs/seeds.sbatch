#!/usr/bin/env bash
# One job, and one store, for each seed. `hierra-sim report results/*.zarr` pools them.
#   sbatch [--array=1-100] [sbatch options] jobs/seeds.sbatch [key=value ...]
# Leave `store` alone, or put the seed in its name: 'store=results/seed${seed}.zarr'
# Memory is the site's default, since a line for it here would clash with yours. --mem-per-cpu=2G is ample.
#SBATCH --job-name=hierra-seeds
#SBATCH --array=1-10
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --time=00:30:00

exec hierra-sim run cluster=local cluster.workers="$SLURM_CPUS_PER_TASK" seed="$SLURM_ARRAY_TASK_ID" "$@"
