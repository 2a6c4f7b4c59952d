# Your own channels: .npy, .npz, .h5, .mat, .csv or .txt.
defaults:
  - base_file

path: null
variable: null # needed where the file holds several arrays
axes: [realization, receiver, transmitter] # for .mat, in the order that MATLAB shows
quantity: null # power, amplitude or db; by default real data is power and complex data amplitude
noise: 1.0     # W; 1 means that the gains are already divided by the noise power
