"""Assets, their processes and the market that holds them."""
