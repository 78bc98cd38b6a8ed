"""A study's specifications, their cache, and the three steps that fit them."""
