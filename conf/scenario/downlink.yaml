# The downlink of hexagonal cells. The users of a station share its budget.
defaults:
  - base_downlink

cells: 3
users_per_cell: 2
inter_site_distance: 800.0 # m
min_distance: 35.0         # m, from a station to its users
loss_at_1km_db: 128.1
loss_exponent: 3.76
shadowing_db: 10.0         # standard deviation, between each station and each user
fading: true               # Rayleigh, likewise
noise_density_dbm: -174.0  # dBm/Hz
carriers: null             # how many, each with fading of its own; null is one band
antennas: null             # of each station; with a number, the beams are optimised too
