"""The executors that do jobs side by side, in threads or on a Dask cluster. `selection` picks one for a solve."""
