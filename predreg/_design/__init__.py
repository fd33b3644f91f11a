"""Turning the user's data into the rows of a model: its matrix, response and per-row options.

A "design" records how the training data became a matrix, so that new rows get the same columns.
Start at `read_training` in training.py. A training table passes through the files in this order:

1. readers.py reads the per-row options, such as `scale=` and `by=`, which per_row.py declares.
2. from_formula.py builds the matrix from a formula. For from_arrays, arrays.py builds it instead,
   before step 1, and passing.py keeps the types of columns that go on to scikit-learn. Either way
   the result is an `Encoded` (encoded.py), which holds the complete rows.
3. shift.py learns the likelihood ratio, if `shift=` is a sample of the new population.

The caller of `read_training` then uses the other files as the method needs them:

4. variance.py adds the scales that follow a family's variance function.
5. folds.py chooses which rows are held out together.
6. rare_levels.py finds the rows that cannot calibrate because their level of a factor is rare.

New rows go through `Design.encode` and then `PerRowOptions.attach`. cautions.py warns of calls that
are valid but probably mistaken, and inputs.py names the types in public signatures.
"""
