# Worker processes on this machine.
defaults: [base_local]

workers: null      # default: the cores this process may use
dashboard: false   # Dask's dashboard on loopback; needs bokeh
