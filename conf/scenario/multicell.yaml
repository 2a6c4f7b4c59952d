# The paper's uplink: a square grid of cells, one user each.
defaults:
  - base_multicell

cells: 4                  # 4, 9, 16, ...
users: null               # in their place: any number of cells, row by row
cell_size: 500.0          # m, the edge of one cell
bs_height: 30.0           # m
ue_height: 1.5            # m
carrier: 1.9e+9           # Hz
city_correction_db: 0.0   # Hata-COST231's C: 0 for a medium city, 3 for a metropolitan centre
shadowing_db: 8.0         # standard deviation, per link
fading: true              # Rayleigh, per link
noise_density_dbm: -174.0 # dBm/Hz
noise_figure_db: 3.0
carriers: null            # how many, each with fading of its own; null is one band
antennas: null # of each base station; with a number, the combiners are optimised too
