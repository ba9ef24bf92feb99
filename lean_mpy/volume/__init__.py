"""The seam that each format implements."""
