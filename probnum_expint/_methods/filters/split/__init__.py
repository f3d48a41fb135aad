"""The split form: an IOUP prior whose rate is also the linearization."""
