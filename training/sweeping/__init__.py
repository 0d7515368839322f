"""Grids of audits that can be resumed, on this machine or on a cluster.

A *cell* is one point of the grid. A sweep, which `folder.py` runs, has these steps:

1. `sweep_file.py` reads the cells.
2. `preparing.py` gives each a key and a `job.py`, with the user's files that `sources.py` finds.
3. `runner.py` hands those that `cell_store.py` lacks to `workers.py`, and stores their results.
4. `summary.py` makes the sweep's results and its CSV.
"""

from corp_env.moved import forwarding

__getattr__ = forwarding(__name__)
