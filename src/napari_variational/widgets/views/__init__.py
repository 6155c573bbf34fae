"""Other views of a result: three planes, a replay, tables and surfaces."""
