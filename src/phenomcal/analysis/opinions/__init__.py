"""Second opinions: what is refused before any work, the other models' Results, and how they compare."""
