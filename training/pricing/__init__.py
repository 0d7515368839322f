"""From a recommended seller to the reserves of new items.

`rule_file` writes and reads rule.json. `rule` prices a table of items with it, after `history` has
brought a seller that learns up to date.
"""
