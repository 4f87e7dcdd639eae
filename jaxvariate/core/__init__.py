"""Arguments, pytrees and control flow: the plumbing that everything else stands on."""
