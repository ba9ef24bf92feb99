"""A connected board as a card reader."""
