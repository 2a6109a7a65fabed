"""Where and how the tiles run: memory, forecasts, threads or Dask, and checkpoints."""
