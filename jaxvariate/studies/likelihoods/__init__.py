"""What `expectation` does with the trace of a model: add up its likelihoods, and look for bias."""
