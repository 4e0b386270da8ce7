"""From a path to bytes: which files it stands for, and what they hold under their compression."""
