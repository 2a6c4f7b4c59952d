# Your own channels: .npy, .npz, .h5, .nc, .mat, .xlsx, .csv, .txt, or a store.
# A key that is null follows from what the file says about itself.
defaults:
  - base_file

path: null
variable: null # needed where the file holds several arrays
axes: null     # such as [realization, receiver, transmitter]; for .mat, in the order that MATLAB shows
quantity: null # power, amplitude, db, loss or loss_db; by default real data is power and complex data amplitude
noise: 1.0     # W; 1 means that the gains are already divided by the noise power
header: null   # whether a first row of numbers only labels the columns
index: null    # whether a first column of numbers only labels the rows
columns: null  # those of a table that hold the gains: names, or numbers from 1 such as 1:4
stations: null # for users by stations: the station of each user, or strongest
self_interference: null # a variable of shape (realization, user), or none
estimate: null # a variable like the gains, or none
carriers: null # how many the file holds, where it does not name their axis
users: null    # for channels with antennas and no realizations: so many users in a row make one
