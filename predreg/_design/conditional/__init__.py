"""Reading `conditional=`, whose terms become the features of `_methods/conditional`.

It is read in two steps. When the data is given, a `Pending` record checks the option and finds the
rows that lack a value. Once the method has chosen its calibration rows, and has made the fit whose
predictions a term may use, `Pending.learn` gives the features and a reader for new rows.

formula.py does this for a formula, and matrix.py for a matrix. claims.py says what a formula's
terms guarantee.
"""
