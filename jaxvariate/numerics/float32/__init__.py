"""Parts of log densities that keep their digits in float32, with their derivatives written out."""
