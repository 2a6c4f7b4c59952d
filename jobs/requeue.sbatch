#!/usr/bin/env bash
# A study longer than the walltime: the job stops in time, requeues itself and resumes.
#   sbatch [sbatch options] jobs/requeue.sbatch realizations=1000000 [key=value ...]
# Memory is the site's default, since a line for it here would clash with yours. --mem-per-cpu=2G is ample.
#SBATCH --job-name=hierra-long
#SBATCH --ntasks=4
#SBATCH --no-kill
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
time_is_up=false
trap 'time_is_up=true; kill -TERM "$run"' USR1

# In the background, because bash runs no trap while it waits for a command in the foreground.
hierra-sim run cluster=allocation "$@" &
run=$!
wait "$run"
status=$?

if $time_is_up; then
    # The signal cut the first wait short.
    wait "$run"
    status=$?
    # 130 and 143 mean that it was stopped. Anything else is a finish or a failure, which a requeue would repeat.
    if ((status == 130 || status == 143)); then
        echo "The walltime is near: requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
