"""The rows of a model: its matrix, its response, its folds and its per-row options."""
