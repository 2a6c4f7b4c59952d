# The scheduler runs here; workers run in jobs that are submitted, replaced and cancelled for you.
defaults: [base_slurm]

workers: 4                  # one core each
workers_per_job: 1
partition: null
account: null
walltime: "01:00:00"        # of one job; keep the quotes
memory: null                # of one worker, such as 2GB or 2GiB; default: task.memory + 1GB; none: no --mem
directives: []              # more sbatch options, such as "--qos=long"
setup: []                   # shell lines that run first, such as "module load python"
interface: null             # the workers' network interface, such as ib0
scheduler_interface: null   # this machine's, if it has another name
ports: null                 # a range that a firewall leaves open, such as 50000-50200
python: []                  # the workers' Python command, word by word; default: this Python
folder: slurm-workers       # for logs and credentials; compute nodes must see it
dashboard: false
