"""Which seller to use: revenue when every buyer games it, against doing nothing."""
