"""Reading users' tables: their containers, the types of their columns, and their categories.

This package also recognises common mistakes in imported data, such as numbers read as text.
"""
