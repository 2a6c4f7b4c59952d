#!/usr/bin/env bash
# The paper's study in one allocation. With hierra-sim on the PATH:
#   sbatch [sbatch options] jobs/paper.sbatch [key=value ...]
#SBATCH --job-name=hierra-paper
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:15:00

exec hierra-sim run cluster=allocation "$@"
