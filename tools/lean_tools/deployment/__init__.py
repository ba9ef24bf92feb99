"""Building the board's code, and putting it on a board."""
