"""The vocabulary: beliefs about a structural VAR, each a pure function of one draw."""
