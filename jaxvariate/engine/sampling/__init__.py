"""How a call to `sample` becomes values: the request, the method, and its rows and shards."""
