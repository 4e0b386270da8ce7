"""An output's tables: writing them, giving them the source's ids, and checking them."""
