"""The journal: writing commits, and recovering from them."""
