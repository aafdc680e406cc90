"""From a prior and data, through the engines, to a posterior and what is asked of it."""
