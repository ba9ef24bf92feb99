"""First, each file and directory by itself: what its inode, map and entries say."""
