"""The on-line predictors of Vovk, Nouretdinov and Gammerman (2009), on arrays.

In the on-line *protocol*, the rows arrive one at a time. At each *step*, the next row is predicted
from the rows before it, and is then added to them. Numbers of equations and tables refer to that
paper. Start at `models.py` and `rule.py`.

`adaptive.py` holds a different on-line method, adaptive conformal inference.
"""
