"""Access schemes, their rates, the precoder optimisers and link adaptation."""
