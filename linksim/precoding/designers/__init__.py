"""The two precoder optimisers, and their steps."""
