"""Models that follow scikit-learn's interface: looking inside them, and refitting them."""
