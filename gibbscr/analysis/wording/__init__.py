"""How results are named, shown and described in a paper."""
