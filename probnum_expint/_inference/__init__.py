"""The posterior of a solve meets data."""
