# Device-to-device links scattered over a square.
defaults:
  - base_d2d
  - /auto_size

users: 20
side: 500.0               # m
min_distance: 2.0         # m, from a transmitter to its own receiver
max_distance: 65.0        # m
antenna_height: 1.5       # m
carrier: 2.4e+9           # Hz
direct_gain_db: 2.5       # antenna gain, on direct links only
snr_gap_db: 0.0           # divides every SINR
shadowing_db: 0.0         # standard deviation, per link
fading: false             # Rayleigh, per link
noise_density_dbm: -169.0 # dBm/Hz
carriers: null            # how many, each with fading of its own; null is one band
