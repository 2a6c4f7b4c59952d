"""How many workers the variables of a SLURM job stand for, and whether their memory will do."""

import pytest

from hierra_sim.cluster.limits import warn_of_little_memory
from hierra_sim.cluster.slurm.allocation import Tasks, granted_tasks


@pytest.mark.parametrize(
    ("tasks", "cpus", "cpus_per_task", "expected"),
    [
        ("3(x2)", "4(x2)", "", (6, 1)),
        ("64(x3),32", "64(x3),32", "", (224, 1)),
        ("2", "8", "4", (2, 4)),
        # The CPUs per task are those of the job that submitted this one.
        ("1(x2)", "1(x2)", "16", (2, 1)),
    ],
)
def test_an_allocation_is_filled_and_not_overfilled(monkeypatch, tasks, cpus, cpus_per_task, expected):
    monkeypatch.setenv("SLURM_NTASKS", "1000")
    monkeypatch.setenv("SLURM_TASKS_PER_NODE", tasks)
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", cpus)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", cpus_per_task)
    assert granted_tasks() == Tasks(*expected)


@pytest.mark.parametrize(
    ("variable", "megabytes", "workers", "advice"),
    [
        ("SLURM_MEM_PER_CPU", 500, 4, "has 524 MB for each worker, which may need 756 MB"),
        ("SLURM_MEM_PER_CPU", 500, 2, None),
        ("SLURM_MEM_PER_NODE", 1000, 2, "--mem-per-cpu=599M"),
        # All of the node's memory.
        ("SLURM_MEM_PER_NODE", 0, 4, None),
    ],
)
def test_a_job_with_little_memory_is_warned_of(monkeypatch, caplog, variable, megabytes, workers, advice):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv(variable, str(megabytes))
    warn_of_little_memory(256 * 10**6, workers)
    assert advice in caplog.text if advice else not caplog.text
