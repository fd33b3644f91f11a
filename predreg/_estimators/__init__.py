"""From arrays to a fit and its held-out fits. An estimator never knows the method."""
