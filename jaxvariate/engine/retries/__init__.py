"""The loops in which unfinished elements take fresh uniforms, as rejection needs."""
