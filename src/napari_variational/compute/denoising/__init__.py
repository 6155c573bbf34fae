"""ROF, and the rule for its weight."""
