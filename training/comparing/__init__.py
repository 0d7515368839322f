"""Which seller to use: revenue when every buyer games it, against a baseline that does not learn.

A *cell* is one seller at one gamma. `comparison.py` takes these steps:

1. `baseline.py` and `candidates.py` decide which sellers are compared, and label them.
2. `playing.py` runs `revenue_study.py` for each cell, in worker processes where it can.
3. `scoreboard.py` ranks the sellers and picks one, and `rows.py` makes the stored table.
4. `verdict.py` decides which of the statements in `findings.py` apply.
"""
