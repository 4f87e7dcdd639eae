"""How each operation of a graph is written in C. `table.py` lists them all."""
