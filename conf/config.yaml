# The paper's study. docs/running.md describes every key.
defaults:
  - base_config
  # Before the groups, since a scenario may bring its own count, budget and bandwidth.
  - _self_
  - scenario: multicell
  - solver: fast
  - cluster: local
  - override hydra/job_logging: none

realizations: 1000
precision: null         # such as 0.01: stop once every mean throughput is known to ±1 %
unservable: exclude     # or zero: how means count realizations whose minimum rates nobody can meet
seed: 0
power_dbm: "-20:1:30"   # a number, a list, start:stop or start:step:stop
omega: 0.95             # likewise
strategies: [tp, htee, gee]
strategy: {}            # parameters for each baseline and algorithm that has them, such as starts

network:                    # the first four take a number, or a list with one for each user
  min_rate: 0.0             # bit/s
  weights: 1.0
  mu: 4.0                   # W drawn for each W sent
  self_interference: 0.0    # 1/W: a gain over noise, like the channels'
  p_static: 0.4             # W, of the whole network
  bandwidth: 180000.0       # Hz, of one carrier
  groups: null              # such as [0,0,1,1]: the users of a group share one budget; default: the scenario's
  max_sinr_db: null         # above it a rate rises no further; a number or a list
  p_circuit: null           # W that each user draws anyway, for wsee; likewise; default: p_static / users
  direction: null           # downlink or uplink, for channels with antennas; default: the scenario's
  estimate_error_db: null   # the deviation of a log-normal error in what baselines and algorithms see

task:
  memory: 256MB         # cap on the search's memory
  seconds: null         # cap on one solve
  nodes: null           # likewise, and reproducible
  realizations: null    # the tile; default: chosen from the study's size
  powers: null

report:
  x: null               # the key on the horizontal axis; default: P, or a swept key
  strategies: null      # those that are shown; default: all
  labels: null          # such as [Proposed=my_module.allocate]
  budgets: null         # of the table, in dBm; default: the nearest to 23 and -10
  unit: null            # of rates: bit/s/Hz, bit/s, kbit/s, Mbit/s or Gbit/s
  log: null             # the axes that are logarithmic: x, y or xy
  notes: true           # below the figures, on the sample; table.tex always has them
  out: null             # a folder; default: beside the store

store: null             # a path or an fsspec URL; default: results/<scenario>-<hash>.zarr

# The store holds the config, so a single run leaves no folder of Hydra's.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    # With the process number, since sweeps may start in the same second.
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}-${hierra_sim.pid:}
  job:
    chdir: false
  # A sweep would otherwise print every library's notes, such as each glyph of a PDF's font.
  hydra_logging:
    root: {level: WARNING}
    loggers:
      hydra: {level: INFO}
      hydra_plugins: {level: INFO}
