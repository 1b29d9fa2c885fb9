"""A whole BIDS study: finding its runs, spreading them over workers, and summing them up."""
