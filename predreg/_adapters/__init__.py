"""Everything that predreg knows about the models of other libraries.

Each library has an `Adapter` (see base.py), which is chosen by the class of the model. A model is
then used in one of two ways. It is either refitted as an estimator (see presentation.py), or it is
trained already and only asked to predict (see trained/).
"""
