# The uplink of cell-free massive MIMO, with maximum-ratio combining.
defaults:
  - base_cell_free
  - /auto_size

users: 20
access_points: 20
antennas: 4           # of each access point
pilots: 10            # user k sends pilot k mod pilots
side: 1000.0          # m; the square wraps around
height: 10.0          # m, of the access points above the users
loss_at_1m_db: 30.5
loss_exponent: 3.67
shadowing_db: 4.0     # standard deviation, per link
pilot_power_dbm: 20.0
noise_dbm: -94.0
carriers: null        # a number of equal carriers; null is one band
