# Scheduler and workers inside the allocation of sbatch or salloc that this command runs in.
defaults: [base_allocation]

workers: null               # default: tasks x CPUs per task
interface: null             # the workers' network interface, such as ib0
scheduler_interface: null   # this machine's, if it has another name
ports: null                 # a range that a firewall leaves open, such as 50000-50200
python: []                  # the workers' Python command, word by word; default: this Python
dashboard: false
