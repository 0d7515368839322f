"""The frozen tasks of the benchmark."""
