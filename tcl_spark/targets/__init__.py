"""The places that an output can be exported to."""
