"""Display order and anchor frames, as the headers give them."""
