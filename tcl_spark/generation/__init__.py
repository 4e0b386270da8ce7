"""The round schedule and the collision step, written once above both engines."""
