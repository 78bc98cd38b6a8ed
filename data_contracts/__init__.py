"""Data contracts and nutrient catalogues, as data."""
