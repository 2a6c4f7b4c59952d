# One station with many antennas, and independent complex normal channels of unit variance.
defaults:
  - base_miso
  - /auto_size

users: 4
antennas: 4
noise: 1.0e-3 # W; at 1 mW, P in dBm is the total power over noise in dB
carriers: null # beams have one band
