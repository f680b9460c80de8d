"""Running tasks on executors and Dask clusters."""
