"""Sharing out independent jobs, over local cores or a Dask cluster."""
