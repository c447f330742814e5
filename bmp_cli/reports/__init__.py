"""Records of a finished run, made from its public result alone."""
