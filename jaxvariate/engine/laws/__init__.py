"""What a law is: its declared parameters, their rules and edges, its two forms and its hooks."""
