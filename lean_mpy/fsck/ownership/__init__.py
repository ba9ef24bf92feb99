"""Then the volume as a whole: who owns each block, and which are surely free."""
