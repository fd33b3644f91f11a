"""Everything that predreg knows about the models of other libraries.

A model is used in one of two ways. It is either refitted as an estimator (see presentation.py), or
it is trained already and only asked to predict (see predictions.py).
"""
