"""Inspection and refitting of models that follow scikit-learn's interface."""
