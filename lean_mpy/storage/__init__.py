"""Block devices, partition tables and the sector cache. Knows no format."""
