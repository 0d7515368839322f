"""The sections that each command's report has of its own."""
