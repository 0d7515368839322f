"""Which seller to use: revenue when every buyer games it, against a baseline that does not learn.

A *cell* is one seller at one gamma. `comparison.py` takes these steps:

1. `log_support.py` says whether a fitted market's log can bear a recommendation at all.
2. `baseline.py` and `candidates.py` decide which sellers are compared, and label them.
3. `stages.py` decides which cells to play, and `playing.py` runs `revenue_study.py` for each.
4. `scoreboard.py` ranks the sellers and picks one, by the intervals of `lift.py`.
5. `rows.py` makes the stored table, and `experiment.py` looks under the log's floors.
6. `verdict.py` decides which of the statements in `findings.py` apply.
7. `rule.py` turns the recommendation on a fitted market into a file for `corp-env price`.
"""
