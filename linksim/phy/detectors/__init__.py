"""From a burst's received bins to one stream's symbols or LLRs."""
