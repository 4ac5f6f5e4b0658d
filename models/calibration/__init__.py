"""From a trial's rows to its clusters' crude or calibrated means, and their covariance."""
