"""Worker processes and their protocol, and pools that run jobs on local cores or a Dask cluster."""
