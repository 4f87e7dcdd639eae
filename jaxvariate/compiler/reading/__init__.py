"""From a jaxpr to a graph of the few operations that have rules."""
