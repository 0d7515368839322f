"""What users declare of a seller or a bidder: parameters in its name, and its promises."""
