"""Images and cards on the host: opening them, copying files, and FUSE."""
