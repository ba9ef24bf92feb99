"""Where each field of LEAN and of our journal lies. Constants alone, for both writers."""
