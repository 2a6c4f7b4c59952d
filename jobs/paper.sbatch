#!/usr/bin/env bash
# The paper's study in one allocation. With hierra-sim on the PATH:
#   sbatch [sbatch options] jobs/paper.sbatch [key=value ...]
# Memory is the site's default, since a line for it here would clash with yours. --mem-per-cpu=2G is ample.
#SBATCH --job-name=hierra-paper
#SBATCH --ntasks=4
#SBATCH --no-kill
#SBATCH --time=00:15:00

exec hierra-sim run cluster=allocation "$@"
