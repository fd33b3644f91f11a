"""Turning a formula and a table into a design matrix.

Start at `learn` in formula.py. It takes the user's table through the other files in this order:

1. syntax.py replaces each column name in the formula by an alias, such as _c0_. It looks up other
   names among the user's variables, which scope.py finds.
2. parsing.py splits the formula into the response, the terms and the offsets.
3. expressions.py reads the columns into a `Table` (table.py) and finds the missing values. gaps.py
   says which of them the formula fills in itself. Incomplete rows are then dropped.
4. evaluation.py runs each expression, and arithmetic.py keeps its integers from overflowing.
   row_independence.py detects an expression whose value depends on other rows.
5. terms.py learns the levels of the factors and builds the matrix. expansion.py lays out its blocks
   of columns, and contrasts.py codes levels as numbers.

New rows repeat steps 3 to 5, with the levels and the transforms that were learned in training.

Three files stand outside this order. formulaic_guard.py makes all calls to the formulaic library.
transforms.py undoes a transform of the response, such as log(y). transform_state.py converts what
transforms such as poly() have learned to a form that can be saved.

In this package, "code" is the text of a Python expression with aliases for its columns, and a "gap"
is a missing value.
"""
