"""From held-out fits to intervals. A method never asks which estimator it has."""
