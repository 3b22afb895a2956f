"""Rate models: from precoders to the mean Gaussian rate of each link."""
