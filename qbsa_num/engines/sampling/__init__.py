"""What the sampling engines (`qmc`, `box` and `mcmc`) share."""
