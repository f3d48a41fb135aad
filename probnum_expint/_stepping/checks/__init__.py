"""The checks that methods share. Each method adapts them, and adds its own."""
