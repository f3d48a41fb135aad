"""The reasons for which only a filter refuses a step."""
