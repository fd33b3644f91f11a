"""Build the site from the README, the manual, the vignettes and the docstrings."""
