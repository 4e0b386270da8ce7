"""Files and tables in, a clean sharded graph out."""
