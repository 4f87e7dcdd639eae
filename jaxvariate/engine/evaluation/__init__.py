"""How a call to a formula, such as `cdf`, reaches a law's hook and gets its derivatives."""
