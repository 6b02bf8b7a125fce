"""Private: the bounds within which a ROM is to hold, and the runs that are drawn from them."""
