"""From a trial's rows to pair differences and their covariance."""
