"""Our errors next to all that the paper's authors published, with the row too slow to test."""

import common  # puts the tests' modules on the path

from tests.support.references import published


def rows():
    for row, theirs in published.ROWS.items():
        ours = published.our_error(*row)
        step = f"{10.0 ** -row[3]:.3g}"
        yield *row[:3], step, f"{theirs:.4e}", f"{ours:.4e}", f"{ours / theirs - 1:+.3%}"


if __name__ == "__main__":
    header = ["problem", "method", "linearization", "step", "published", "ours", "difference"]
    common.print_table(header, rows())
