"""The crews that do units of work side by side, in threads or on a Dask cluster. `choice` picks one for a solve."""
