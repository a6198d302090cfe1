"""Reading what users supply, and writing outputs so that none is ever half there."""
