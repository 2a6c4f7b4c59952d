# Independent unit-mean exponential power gains.
defaults:
  - base_rayleigh

users: 4
noise: 1.0e-3 # W; at 1 mW, P in dBm is the mean SNR in dB
carriers: null # how many, each with fading of its own; null is one band
