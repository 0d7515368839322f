"""From a recommended seller to the reserves of new items.

1. `rule_file` writes a market's seller in the `rule_format`, or gives one of the `obstacles`.
2. `loading` checks such a file, and makes a `rule.Rule` of it.
3. `tables` reads the items, and `history` reads past bids into the seats of the market.
4. `updating` plays that history in the simulator, to bring a seller that learns up to date.
5. The `Rule` asks the seller for the reserves, and `reserves_file` writes them as CSV.
"""
