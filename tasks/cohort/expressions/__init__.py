"""The study's SQL expressions: parsing them, typing their columns, and evaluating them."""
