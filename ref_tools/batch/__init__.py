"""Many station-days: on all cores or a Dask cluster, resumable, bad files set aside."""
