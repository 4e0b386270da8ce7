"""What joins the tables of a schema into one graph: how it is measured on a source, and given to new tables."""
