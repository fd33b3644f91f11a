"""All that predreg knows about the models of other libraries."""
