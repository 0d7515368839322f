"""The types of what is stored: each command's results, their rows, and the summary of a fit."""
