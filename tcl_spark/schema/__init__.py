"""What a graph consists of: node types, relations, and the columns of their tables."""
