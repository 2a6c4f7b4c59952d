# A Dask scheduler that is already running. It is left running.
defaults: [base_remote]

address: null       # tls://host:port, tcp://host:port, or a scheduler file (.json)
tls_ca_file: null   # these three default to Dask's own configuration
tls_cert: null
tls_key: null
