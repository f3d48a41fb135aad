"""From recorded steps to marginals and samples, with local or measured error bars."""
